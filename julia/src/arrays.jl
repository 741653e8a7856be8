"Kind of variable or constraint, type of component, the key's `meta`, and the component's name."
const Label = NTuple{4,String}
const Affine = MOI.ScalarAffineFunction{Float64}
const Range = Union{
    MOI.LessThan{Float64},
    MOI.GreaterThan{Float64},
    MOI.EqualTo{Float64},
    MOI.Interval{Float64},
}

"The position in `names` and the period of each column or row; -1 where PSI has no key for it."
struct Labels
    names::Vector{Label}
    label::Vector{Int}
    period::Vector{Int}
end

Labels(count::Integer) = Labels(Label[], fill(-1, count), fill(-1, count))

"A compressed sparse row matrix."
Base.@kwdef struct SparseRows
    starts::Vector{Int} = [0]
    columns::Vector{Int} = Int[]
    values::Vector{Float64} = Float64[]
end

"""
Minimise `cost' * x + squared_cost' * x.^2 + fixed_cost` subject to `row_lower <= matrix * x <= row_upper`.
Each row of `sos2` lists the columns of an SOS2 set, with their weights.
"""
Base.@kwdef mutable struct Arrays
    lower::Vector{Float64}
    upper::Vector{Float64}
    integer::Vector{Bool}
    cost::Vector{Float64}
    squared_cost::Vector{Float64}
    fixed_cost::Float64 = 0.0
    matrix::SparseRows = SparseRows()
    row_lower::Vector{Float64} = Float64[]
    row_upper::Vector{Float64} = Float64[]
    sos2::SparseRows = SparseRows()
    column_labels::Labels = Labels(0)
    row_labels::Labels = Labels(0)
    "Each kind of constraint or cost that the arrays leave out."
    unsupported::Vector{String} = String[]
end

const Positions = Dict{MOI.VariableIndex,Int}

"The step's model as it stands, with this step's time series and initial conditions."
function arrays(step::Step)
    backend, count = JuMP.backend(step.jump), length(step.columns)
    positions = Positions(JuMP.index(column) => i for (i, column) in enumerate(step.columns))
    out = Arrays(;
        lower = fill(-Inf, count),
        upper = fill(Inf, count),
        integer = fill(false, count),
        cost = zeros(count),
        squared_cost = zeros(count),
    )
    empty!(step.rows)
    for (F, S) in MOI.get(backend, MOI.ListOfConstraintTypesPresent())
        indices = MOI.get(backend, MOI.ListOfConstraintIndices{F,S}())
        read_constraints!(out, positions, backend, indices)
        F == Affine && S <: Range && append!(step.rows, indices)
    end
    JuMP.objective_sense(step.jump) == MOI.MAX_SENSE && push!(out.unsupported, "a maximised objective")
    F = MOI.get(backend, MOI.ObjectiveFunctionType())
    read_cost!(out, positions, MOI.get(backend, MOI.ObjectiveFunction{F}()))

    container = PSI.get_optimization_container(step.model)
    buses = PSY.get_components(PSY.ACBus, PSI.get_system(step.model))
    bus_names = Dict{Int,String}(PSY.get_number(bus) => PSY.get_name(bus) for bus in buses)
    out.column_labels = labels(PSI.get_variables(container), JuMP.index.(step.columns), bus_names)
    out.row_labels = labels(PSI.get_constraints(container), step.rows, bus_names)
    return out
end

function read_constraints!(out::Arrays, positions::Positions, backend, indices::Vector)
    for index in indices
        func = MOI.get(backend, MOI.ConstraintFunction(), index)
        read_constraint!(out, positions, func, MOI.get(backend, MOI.ConstraintSet(), index))
    end
end

function read_constraint!(out::Arrays, ::Positions, func, set)
    kind = "$(nameof(typeof(func))) in $(nameof(typeof(set)))"
    kind in out.unsupported || push!(out.unsupported, kind)
    return nothing
end

function read_constraint!(out::Arrays, positions::Positions, func::Affine, set::Range)
    for term in func.terms
        push!(out.matrix.columns, positions[term.variable] - 1)
        push!(out.matrix.values, term.coefficient)
    end
    push!(out.matrix.starts, length(out.matrix.values))
    range = MOI.Interval(set)
    push!(out.row_lower, range.lower - func.constant)
    push!(out.row_upper, range.upper - func.constant)
    return nothing
end

function read_constraint!(out::Arrays, positions::Positions, variable::MOI.VariableIndex, set::Range)
    column, range = positions[variable], MOI.Interval(set)
    out.lower[column] = max(out.lower[column], range.lower)
    out.upper[column] = min(out.upper[column], range.upper)
    return nothing
end

function read_constraint!(
    out::Arrays,
    positions::Positions,
    variable::MOI.VariableIndex,
    set::Union{MOI.ZeroOne,MOI.Integer},
)
    out.integer[positions[variable]] = true
    set isa MOI.ZeroOne && read_constraint!(out, positions, variable, MOI.Interval(0.0, 1.0))
    return nothing
end

function read_constraint!(out::Arrays, positions::Positions, func::MOI.VectorOfVariables, set::MOI.SOS2)
    append!(out.sos2.columns, [positions[variable] - 1 for variable in func.variables])
    append!(out.sos2.values, set.weights)
    push!(out.sos2.starts, length(out.sos2.values))
    return nothing
end

read_cost!(out::Arrays, ::Positions, cost) = push!(out.unsupported, "a $(nameof(typeof(cost))) objective")

function read_cost!(out::Arrays, positions::Positions, cost::Affine)
    for term in cost.terms
        out.cost[positions[term.variable]] += term.coefficient
    end
    out.fixed_cost = cost.constant
    return nothing
end

function read_cost!(out::Arrays, positions::Positions, cost::MOI.ScalarQuadraticFunction{Float64})
    read_cost!(out, positions, Affine(cost.affine_terms, cost.constant))
    for term in cost.quadratic_terms
        if term.variable_1 == term.variable_2
            # MathOptInterface stores the diagonal doubled.
            out.squared_cost[positions[term.variable_1]] += term.coefficient / 2
        else
            union!(out.unsupported, ["a product of two variables in the objective"])
        end
    end
    return nothing
end

"Label `indices` from PSI's containers, whose first axis is the component and last axis the period."
function labels(containers, indices::Vector, bus_names::Dict{Int,String})
    out = Labels(length(indices))
    positions = Dict{Any,Int}(index => i for (i, index) in enumerate(indices))
    for (key, container) in containers
        kind, component = nameof(PSI.get_entry_type(key)), nameof(PSI.get_component_type(key))
        known = Dict{Any,Int}()
        for (axes, entry) in entries(container)
            entry isa Union{JuMP.VariableRef,JuMP.ConstraintRef} && last(axes) isa Integer || continue
            position = get(positions, JuMP.index(entry), 0)
            position == 0 && continue
            row = length(axes) > 1 ? first(axes) : ""
            out.label[position] = get!(known, row) do
                name = row isa Integer ? get(bus_names, row, string(row)) : string(row)
                push!(out.names, (string(kind), string(component), key.meta, name))
                return length(out.names) - 1
            end
            out.period[position] = last(axes) - 1
        end
    end
    return out
end

entries(container::JuMP.Containers.SparseAxisArray) = Pair{Any,Any}[pair for pair in container.data]

function entries(container::JuMP.Containers.DenseAxisArray)
    keys = Iterators.product(axes(container)...)
    return Pair{Any,Any}[
        key => container.data[i] for (i, key) in enumerate(keys) if isassigned(container.data, i)
    ]
end

entries(::Any) = Pair{Any,Any}[]
