# A step solved by the model's own optimizer, through MathOptInterface's lazy-constraint callback.
# Rows arrive as a compressed sparse row matrix over `step.columns`, with a lower and an upper bound each.

has_callback(model::PSI.OperationModel) =
    MOI.supports(JuMP.unsafe_backend(PSI.get_jump_model(model)), MOI.LazyConstraintCallback())

"One-sided constraints, since a callback takes no intervals."
function constraints(columns::Vector{JuMP.VariableRef}, starts, indices, coefficients, lower, upper)
    out = JuMP.ScalarConstraint[]
    for row in eachindex(upper)
        left = zero(JuMP.AffExpr)
        for entry in (starts[row]+1):starts[row+1]
            JuMP.add_to_expression!(left, coefficients[entry], columns[indices[entry]+1])
        end
        isfinite(lower[row]) && push!(out, JuMP.ScalarConstraint(left, MOI.GreaterThan{Float64}(lower[row])))
        isfinite(upper[row]) && push!(out, JuMP.ScalarConstraint(left, MOI.LessThan{Float64}(upper[row])))
    end
    return out
end

"Add columns that last until the next step begins."
function add_columns!(step::Step, lower, upper, integer)
    for (low, high, whole) in zip(lower, upper, integer)
        column = JuMP.@variable(step.jump, integer = whole)
        isfinite(low) && JuMP.set_lower_bound(column, low)
        isfinite(high) && JuMP.set_upper_bound(column, high)
        push!(step.columns, column)
        step.added_columns += 1
    end
    return nothing
end

"Add rows that last until the next step begins."
function add_rows!(step::Step, rows...)
    for constraint in constraints(step.columns, rows...)
        push!(step.added_rows, JuMP.add_constraint(step.jump, constraint))
    end
    return nothing
end

"Set the objective's coefficient of some columns, until the next step begins."
function set_costs!(step::Step, indices, costs)
    jump, own = step.jump, length(step.columns) - step.added_columns
    objective = JuMP.objective_function(jump)
    for (index, cost) in zip(indices, costs)
        column = step.columns[index+1]
        if index < own
            before = JuMP.coefficient(objective, column)
            push!(step.undo, () -> JuMP.set_objective_coefficient(jump, column, before))
        end
        JuMP.set_objective_coefficient(jump, column, cost)
    end
    return nothing
end

"""
Solve, and give the status, the columns' values (none if there is no solution), objective and bound.

The solver calls `on_candidate(values, submit)` with each integer candidate. `submit` takes rows as
`add_rows!` does, and makes them lazy constraints.
"""
function solve_lazily!(step::Step, seconds::Real, @nospecialize(on_candidate))
    jump, failures = step.jump, Any[]
    before = JuMP.time_limit_sec(jump)
    push!(step.undo, () -> JuMP.set_time_limit_sec(jump, before))
    JuMP.set_time_limit_sec(jump, Float64(seconds))

    function on_event(data)
        function submit(rows...)
            for constraint in constraints(step.columns, rows...)
                MOI.submit(jump, MOI.LazyConstraint(data), constraint)
                push!(step.lazy_rows, constraint)
            end
            return nothing
        end
        # An exception must not unwind through the solver's C frames.
        try
            if isempty(failures) && JuMP.callback_node_status(data, jump) == MOI.CALLBACK_NODE_STATUS_INTEGER
                on_candidate(Float64[JuMP.callback_value(data, x) for x in step.columns], submit)
            end
        catch failure
            push!(failures, failure)
        end
        # MathOptInterface cannot stop a solve, but x >= 1 with x <= 0 leaves nothing to search.
        isempty(failures) || submit([0, 1, 2], [0, 0], [1.0, 1.0], [1.0, -Inf], [Inf, 0.0])
        return nothing
    end

    # The callback is set on the solver itself. In JuMP's cache it would be copied when PSI exports the model.
    if JuMP.mode(jump) != JuMP.DIRECT &&
       MOI.Utilities.state(JuMP.backend(jump)) == MOI.Utilities.EMPTY_OPTIMIZER
        MOI.Utilities.attach_optimizer(jump)
    end
    solver = JuMP.unsafe_backend(jump)
    MOI.set(solver, MOI.LazyConstraintCallback(), on_event)
    try
        JuMP.optimize!(jump; ignore_optimize_hook = true)
    finally
        # Not every solver accepts `nothing` here.
        MOI.set(solver, MOI.LazyConstraintCallback(), Returns(nothing))
    end
    isempty(failures) || throw(first(failures))
    status = string(JuMP.termination_status(jump))
    JuMP.primal_status(jump) == MOI.FEASIBLE_POINT || return (status, Float64[], Inf, -Inf)
    solution = Float64[JuMP.value(column) for column in step.columns]
    objective = JuMP.objective_value(jump)
    return (status, solution, objective, has_integers(jump) ? JuMP.objective_bound(jump) : objective)
end
