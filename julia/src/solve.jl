# Rows arrive as a compressed sparse row matrix, indexed from 0 as in scipy: `matrix * columns <= upper`.
function constraints(columns, starts, indices, coefficients, upper)
    return map(1:length(upper)) do row
        left = zero(JuMP.AffExpr)
        for entry in (starts[row]+1):starts[row+1]
            JuMP.add_to_expression!(left, coefficients[entry], columns[indices[entry]+1])
        end
        return JuMP.ScalarConstraint(left, MOI.LessThan(Float64(upper[row])))
    end
end

"Add rows that last until the next step begins."
function add_rows!(step::Step, starts, indices, coefficients, upper)
    jump = PSI.get_jump_model(step.model)
    for constraint in constraints(step.columns, starts, indices, coefficients, upper)
        push!(jump.ext[:pyfreq].rows, JuMP.add_constraint(jump, constraint))
    end
    return nothing
end

"Set the objective's coefficient of some columns, indexed from 0."
function set_costs!(step::Step, indices, costs)
    jump = PSI.get_jump_model(step.model)
    for (index, cost) in zip(indices, costs)
        JuMP.set_objective_coefficient(jump, step.columns[index+1], cost)
    end
    return nothing
end

"""
Solve, and give the status, the columns' values (none if there is no solution), objective and bound.

Unless it is `nothing`, Gurobi calls `on_candidate(values, submit)` with each integer candidate.
`submit` takes rows as `add_rows!` does, and makes them lazy constraints.
"""
function solve_once!(step::Step, seconds, on_candidate)
    jump = PSI.get_jump_model(step.model)
    JuMP.set_time_limit_sec(jump, Float64(seconds))
    if on_candidate === nothing
        JuMP.optimize!(jump; ignore_optimize_hook = true)
    else
        optimize_lazily!(step, jump, on_candidate)
    end
    status = string(JuMP.termination_status(jump))
    if JuMP.primal_status(jump) != MOI.FEASIBLE_POINT
        return (status, Float64[], Inf, -Inf)
    end
    solution = Float64[JuMP.value(column) for column in step.columns]
    return (status, solution, JuMP.objective_value(jump), JuMP.objective_bound(jump))
end

function optimize_lazily!(step::Step, jump::JuMP.Model, on_candidate)
    # The callback is set on Gurobi itself. In JuMP's cache it would be copied when PSI exports the model.
    if JuMP.mode(jump) != JuMP.DIRECT &&
       MOI.Utilities.state(JuMP.backend(jump)) == MOI.Utilities.EMPTY_OPTIMIZER
        MOI.Utilities.attach_optimizer(jump)
    end
    gurobi = JuMP.unsafe_backend(jump)
    failures = Any[]

    function on_event(data)
        function submit(starts, indices, coefficients, upper)
            for constraint in constraints(step.columns, starts, indices, coefficients, upper)
                MOI.submit(jump, MOI.LazyConstraint(data), constraint)
            end
            return nothing
        end
        # An exception must not unwind through Gurobi's C frames.
        try
            status = JuMP.callback_node_status(data, jump)
            if isempty(failures) && status == MOI.CALLBACK_NODE_STATUS_INTEGER
                on_candidate(Float64[JuMP.callback_value(data, x) for x in step.columns], submit)
            end
        catch failure
            push!(failures, failure)
            Gurobi.GRBterminate(gurobi)
        end
        return nothing
    end

    MOI.set(gurobi, MOI.LazyConstraintCallback(), on_event)
    try
        JuMP.optimize!(jump; ignore_optimize_hook = true)
    finally
        MOI.set(gurobi, MOI.LazyConstraintCallback(), nothing)
    end
    # PSI would accept the incumbent of a terminated solve, which nothing has checked.
    isempty(failures) || throw(first(failures))
    return nothing
end
