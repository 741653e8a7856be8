"One solve of a model, with what has been added to its JuMP model for that solve alone."
mutable struct Step
    const model::PSI.OperationModel
    const jump::JuMP.Model
    # The model's own variables, then `added_columns` more.
    const columns::Vector{JuMP.VariableRef}
    const has_integers::Bool
    # The model's own affine constraints, once `arrays` has listed them.
    const rows::Vector{MOI.ConstraintIndex}
    added_columns::Int
    const added_rows::Vector{JuMP.ConstraintRef}
    const lazy_rows::Vector{JuMP.ScalarConstraint}
    # Functions that each give the model one of its own costs or settings back.
    const undo::Vector{Any}
    # The solution from outside, if that is how the step was solved.
    answer::Union{Nothing,MOI.AbstractOptimizer}
end

function Step(model::PSI.OperationModel)
    jump = PSI.get_jump_model(model)
    return Step(model, jump, JuMP.all_variables(jump), has_integers(jump), [], 0, [], [], [], nothing)
end

function has_integers(jump::JuMP.Model)
    count(set) = JuMP.num_constraints(jump, JuMP.VariableRef, set)
    return count(MOI.ZeroOne) + count(MOI.Integer) > 0
end

"JuMP's optimize hook. PowerSimulations.jl has no hook of its own for each step."
struct Hook <: Function
    model::PSI.OperationModel
    on_step::Any
end

# The last step is kept in `ext`, which a rebuild empties together with the model.
function (hook::Hook)(jump::JuMP.Model)
    last = get(jump.ext, :pyfreq, nothing)
    if last !== nothing && last.has_integers && !has_integers(jump)
        return solve_for_duals!(last)
    end
    # Only now: a deletion any sooner would void the solution that PSI still reads.
    last === nothing || remove_additions!(last)
    step = jump.ext[:pyfreq] = Step(hook.model)
    hook.on_step(step)
    return nothing
end

"Have each solve of a built model call `on_step(step)`, which must `answer!` or `solve_lazily!` it."
function attach!(model::PSI.OperationModel, @nospecialize(on_step))
    jump = PSI.get_jump_model(model)
    jump.optimize_hook === nothing || error("the model already has an optimize hook")
    JuMP.set_optimize_hook(jump, Hook(model, on_step))
    return nothing
end

"Give the model its own optimizer, costs and time limit back, and remove what was added to it."
function detach!(model::PSI.OperationModel)
    jump = PSI.get_jump_model(model)
    JuMP.set_optimize_hook(jump, nothing)
    last = pop!(jump.ext, :pyfreq, nothing)
    last === nothing && return nothing
    remove_additions!(last)
    if last.answer !== nothing
        JuMP.set_optimizer(jump, PSI.get_optimizer(PSI.get_settings(model)))
    end
    return nothing
end

"A template that asks for duals makes PSI solve a second time, with the integers fixed."
function solve_for_duals!(step::Step)
    step.answer === nothing || return present!(step)
    # A solver that keeps lazy constraints only in part of its tree is given each one many times.
    for row in unique(row -> (collect(row.func.terms), row.set), step.lazy_rows)
        push!(step.added_rows, JuMP.add_constraint(step.jump, row))
    end
    JuMP.optimize!(step.jump; ignore_optimize_hook = true)
    return nothing
end

function remove_additions!(step::Step)
    isempty(step.added_rows) && isempty(step.undo) && step.added_columns == 0 && return nothing
    # Solvers renumber every row at each deletion. It is quicker to load the model into them again.
    JuMP.mode(step.jump) == JuMP.DIRECT || MOI.Utilities.reset_optimizer(step.jump)
    foreach(undo -> undo(), reverse(step.undo))
    for kind in unique(typeof.(step.added_rows))
        JuMP.delete(step.jump, kind[row for row in step.added_rows if row isa kind])
    end
    step.added_columns > 0 && JuMP.delete(step.jump, step.columns[(end-step.added_columns+1):end])
    return nothing
end
