# What Python must know of a model besides its arrays.

"The models of a simulation, in the order in which they are solved."
function stages(simulation::PSI.Simulation)
    models = PSI.get_models(simulation)
    return Any[model for model in [PSI.get_decision_models(models); PSI.get_emulation_model(models)] if model !== nothing]
end

stages(model::PSI.OperationModel) = Any[model]
stages(other) = error("it is a $(nameof(typeof(other))), and not a DecisionModel or a Simulation")

minutes(period::Dates.Period) = Dates.toms(period) / 60_000

"A model's place in its simulation, from 1; or 0 if it is on its own."
place(model::PSI.OperationModel) =
    PSI.built_for_recurrent_solves(model) ? something(PSI.get_simulation_number(model), 0) : 0

"""
A built model's name, system, template, minutes in a period, and folder; its place in its simulation, from 1;
and the minutes from each of its solves to the next. The last two are 0 for a model on its own.
"""
function describe_stage(model::PSI.OperationModel)
    PSI.is_built(model) || error("the $(nameof(typeof(model))) is not built: call build! first")
    stepped = PSI.built_for_recurrent_solves(model)
    return (
        string(PSI.get_name(model)),
        PSI.get_system(model),
        PSI.get_template(model),
        minutes(PSI.get_resolution(model)),
        PSI.get_output_dir(model),
        place(model),
        stepped ? minutes(PSI.get_interval(model)) : 0.0,
    )
end

"Start, minutes in a period, periods, and base MVA."
function describe(step::Step)
    container = PSI.get_optimization_container(step.model)
    return (
        PSI.get_current_time(step.model),
        minutes(PSI.get_resolution(step.model)),
        length(PSI.get_time_steps(container)),
        PSI.get_base_power(container),
    )
end

type_name(type::Type) = string(nameof(type))

"The names of a template's network formulation, and of those that it gives to any of a system's components."
function formulations(template::PSI.ProblemTemplate, system::PSY.System)
    models = Any[values(PSI.get_device_models(template))..., values(PSI.get_branch_models(template))...]
    used = [PSI.get_formulation(m) for m in models if !isempty(PSI.get_available_components(m, system))]
    return String[type_name(each) for each in [PSI.get_network_formulation(template); used]]
end

"The types of DC link to which a template gives losses."
function lossy_links(template::PSI.ProblemTemplate)
    network = PSI.get_network_formulation(template)
    network <: Union{PSI.CopperPlatePowerModel,PSI.AreaBalancePowerModel} && return String[]
    lossy = Union{PSI.HVDCTwoTerminalDispatch,PSI.HVDCTwoTerminalPiecewiseLoss}
    models = values(PSI.get_branch_models(template))
    return String[type_name(PSI.get_component_type(m)) for m in models if PSI.get_formulation(m) <: lossy]
end

"Type, name, formulation and connection of each modelled device. See `connection`."
function devices(step::Step)
    found = NTuple{4,String}[]
    for device_model in values(PSI.get_device_models(PSI.get_template(step.model)))
        formulation = type_name(PSI.get_formulation(device_model))
        for device in PSI.get_available_components(device_model, PSI.get_system(step.model))
            push!(found, (type_name(typeof(device)), PSY.get_name(device), formulation, connection(device)))
        end
    end
    return found
end

"The name of a device's bus, or of a reservoir's only turbine."
connection(device::PSY.StaticInjection) = PSY.get_name(PSY.get_bus(device))
connection(::Any) = ""

function connection(reservoir::PSY.HydroReservoir)
    turbines = PSY.get_downstream_turbines(reservoir)
    return length(turbines) == 1 ? PSY.get_name(only(turbines)) : ""
end

"""
What the step takes as given: statuses from another stage, outages, series of power, and the stored energy
that it starts from. Each is a kind, a type of component, the components' names, and their values by period.
"""
function givens(step::Step)
    container = PSI.get_optimization_container(step.model)
    found = Tuple{String,String,Vector{String},Matrix{Float64}}[]
    function add!(key, names, values)
        push!(found, (type_name(PSI.get_entry_type(key)), type_name(PSI.get_component_type(key)), names, values))
    end
    for (key, parameter) in PSI.get_parameters(container)
        kind = PSI.get_entry_type(key)
        values = if kind <: Union{PSI.OnStatusParameter,PSI.AvailableStatusParameter}
            PSI.jump_value.(PSI.get_parameter_array(parameter))
        elseif kind <: PSI.ActivePowerTimeSeriesParameter
            PSI.calculate_parameter_values(parameter)
        else
            continue
        end
        add!(key, collect(axes(values, 1)), values.data)
    end
    for (key, conditions) in PSI.get_initial_conditions(container)
        PSI.get_entry_type(key) <: PSI.InitialEnergyLevel || continue
        add!(key, PSI.get_component_name.(conditions), reshape(PSI.get_condition.(conditions), :, 1))
    end
    return found
end

"The value of each of the model's own columns, as PSI is about to read and store it."
solution(step::Step) = Float64[JuMP.value(column) for column in step.columns[1:(end-step.added_columns)]]
