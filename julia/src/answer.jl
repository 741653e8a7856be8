"""
An optimizer that solves nothing: it reports a solution found elsewhere. PowerSimulations.jl reads it as
it would any solver's, so its state, feed-forwards and results need no second solve.
"""
Base.@kwdef mutable struct Answer <: MOI.AbstractOptimizer
    values::Dict{MOI.VariableIndex,Float64} = Dict{MOI.VariableIndex,Float64}()
    duals::Dict{MOI.ConstraintIndex,Float64} = Dict{MOI.ConstraintIndex,Float64}()
    objective::Float64 = NaN
    bound::Float64 = NaN
    seconds::Float64 = NaN
    status::MOI.TerminationStatusCode = MOI.OTHER_ERROR
    presented::Bool = false
end

"Solve the step with a value for each column of its `arrays`, and a dual for each row."
function answer!(step::Step, values, duals, objective::Real, bound::Real, seconds::Real, timed_out::Bool)
    if length(values) != length(step.columns) || length(duals) != length(step.rows)
        throw(DimensionMismatch("an answer needs a value for each column and a dual for each row"))
    end
    step.answer = Answer(;
        values = Dict(zip(JuMP.index.(step.columns), Vector{Float64}(values))),
        duals = Dict{MOI.ConstraintIndex,Float64}(zip(step.rows, Vector{Float64}(duals))),
        objective = Float64(objective),
        bound = Float64(bound),
        seconds = Float64(seconds),
        status = timed_out ? MOI.TIME_LIMIT : MOI.OPTIMAL,
    )
    return present!(step)
end

"A direct model is its solver's own, so it cannot take an `Answer`."
takes_answers(model::PSI.OperationModel) = JuMP.mode(PSI.get_jump_model(model)) != JuMP.DIRECT

function present!(step::Step)
    MOI.empty!(step.answer)
    JuMP.set_optimizer(step.jump, () -> step.answer; add_bridges = false)
    JuMP.optimize!(step.jump; ignore_optimize_hook = true)
    return nothing
end

MOI.is_empty(answer::Answer) = !answer.presented
MOI.empty!(answer::Answer) = (answer.presented = false; nothing)

function MOI.optimize!(answer::Answer, model::MOI.ModelLike)
    answer.presented = true
    return MOI.Utilities.identity_index_map(model), false
end

# Any model will do. A change to it is "not allowed", on which JuMP's cache withdraws the answer.
MOI.supports_constraint(::Answer, ::Type{<:MOI.AbstractFunction}, ::Type{<:MOI.AbstractSet}) = true
MOI.supports(::Answer, ::Union{MOI.ObjectiveSense,MOI.ObjectiveFunction}) = true
MOI.supports(::Answer, ::MOI.VariablePrimalStart, ::Type{MOI.VariableIndex}) = true

# The options of the solver that it stands in for stay in JuMP's cache.
MOI.supports(::Answer, ::MOI.AbstractOptimizerAttribute) = true
MOI.set(::Answer, ::MOI.AbstractOptimizerAttribute, _) = nothing

MOI.get(::Answer, ::MOI.SolverName) = "pyfreq"
MOI.get(::Answer, ::MOI.RawStatusString) = "solved by pyfreq"
MOI.get(answer::Answer, ::MOI.ResultCount) = Int(answer.presented && !isempty(answer.values))
MOI.get(answer::Answer, ::MOI.TerminationStatus) = answer.presented ? answer.status : MOI.OPTIMIZE_NOT_CALLED
MOI.get(answer::Answer, ::MOI.ObjectiveValue) = answer.objective
MOI.get(answer::Answer, ::MOI.ObjectiveBound) = answer.bound
MOI.get(answer::Answer, ::MOI.SolveTimeSec) = answer.seconds
MOI.get(answer::Answer, ::MOI.VariablePrimal, column::MOI.VariableIndex) = answer.values[column]
MOI.get(answer::Answer, ::MOI.ConstraintDual, row::MOI.ConstraintIndex) = get(answer.duals, row, NaN)

function MOI.get(answer::Answer, status::Union{MOI.PrimalStatus,MOI.DualStatus})
    return status.result_index <= MOI.get(answer, MOI.ResultCount()) ? MOI.FEASIBLE_POINT : MOI.NO_SOLUTION
end
