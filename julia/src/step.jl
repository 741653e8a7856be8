"Kind of variable, type of component, the key's `meta`, and the component's name."
const Label = NTuple{4,String}

"One solve of a `DecisionModel`. `columns` holds, label by label, a variable for each period."
struct Step
    model::PSI.DecisionModel
    labels::Vector{Label}
    columns::Vector{JuMP.VariableRef}
end

"What has been added to a JuMP model. It is kept in `ext`, which a rebuild empties with the model."
struct Added
    excess::Vector{JuMP.VariableRef}
    rows::Vector{JuMP.ConstraintRef}
end

"Have each solve of a built model call `on_step(step)` instead, with the variables of the named kinds."
function attach!(model::PSI.DecisionModel, kinds, on_step)
    PSI.is_built(model) || error("the DecisionModel is not built: call build! first")
    jump = PSI.get_jump_model(model)
    jump.optimize_hook === nothing || error("the DecisionModel already has an optimize hook")
    wanted = String[kind for kind in kinds]
    JuMP.set_optimize_hook(jump, _ -> on_step(begin_step!(model, wanted)))
    return nothing
end

function detach!(model::PSI.DecisionModel)
    JuMP.set_optimize_hook(PSI.get_jump_model(model), nothing)
    return nothing
end

# The last step's rows go only now: deleting one sooner would void the solution that PSI still reads.
function begin_step!(model::PSI.DecisionModel, kinds::Vector{String})
    container = PSI.get_optimization_container(model)
    jump = PSI.get_jump_model(model)
    periods = PSI.get_time_steps(container)
    added = get!(jump.ext, :pyfreq) do
        excess = JuMP.VariableRef[JuMP.@variable(jump, lower_bound = 0.0) for _ in periods]
        return Added(excess, JuMP.ConstraintRef[])
    end
    # All at once: both solvers renumber every row of the model at each call.
    isempty(added.rows) || JuMP.delete(jump, added.rows)
    empty!(added.rows)

    step = Step(model, Label[("SecurityExcess", "", "", "")], copy(added.excess))
    buses = PSY.get_components(PSY.ACBus, PSI.get_system(model))
    bus_names = Dict(PSY.get_number(bus) => PSY.get_name(bus) for bus in buses)
    for (key, array) in PSI.get_variables(container)
        kind = string(nameof(PSI.get_entry_type(key)))
        component = PSI.get_component_type(key)
        if !(kind in kinds) || component <: Union{PSY.ACTransmission,PSY.ElectricLoad}
            continue
        end
        prefix = (kind, string(nameof(component)), key.meta)
        if ndims(array) == 1  # A reserve's slack is indexed by period alone.
            push!(step.labels, (prefix..., ""))
            append!(step.columns, JuMP.VariableRef[array[t] for t in periods])
            continue
        end
        for row in axes(array, 1)
            push!(step.labels, (prefix..., row isa Integer ? bus_names[row] : row))
            append!(step.columns, JuMP.VariableRef[array[row, t] for t in periods])
        end
    end
    return step
end

"Start, minutes in a period, periods, base MVA, solver, labels, and (type, name) of each fixed output."
function describe(step::Step)
    model = step.model
    container = PSI.get_optimization_container(model)
    fixed = Tuple{String,String}[]
    for device_model in values(PSI.get_device_models(PSI.get_template(model)))
        PSI.get_formulation(device_model) <: PSI.FixedOutput || continue
        for device in PSI.get_available_components(device_model, PSI.get_system(model))
            push!(fixed, (string(nameof(typeof(device))), PSY.get_name(device)))
        end
    end
    return (
        PSI.get_current_time(model),
        Dates.toms(PSI.get_resolution(model)) / 60_000,
        length(PSI.get_time_steps(container)),
        PSI.get_base_power(container),
        JuMP.solver_name(PSI.get_jump_model(model)),
        step.labels,
        fixed,
    )
end
