# Models and simulations as a Sienna user would write them.
using Dates, HiGHS, PowerSimulations, PowerSystems
import HydroPowerSimulations as HPS
import InteractiveUtils: subtypes
import Logging
import StorageSystemsSimulations as SSS

const QUIET = Logging.AboveMaxLevel

function usual_template(network = DCPPowerModel, thermal = ThermalStandardUnitCommitment)
    template = ProblemTemplate(NetworkModel(network; use_slacks = true))
    set_device_model!(template, ThermalStandard, thermal)
    set_device_model!(template, RenewableDispatch, RenewableFullDispatch)
    set_device_model!(template, PowerLoad, StaticPowerLoad)
    set_device_model!(template, Line, StaticBranch)
    return template
end

function template_with_reserves(thermal)
    template = usual_template(PTDFPowerModel, thermal)
    set_device_model!(template, RenewableNonDispatch, FixedOutput)
    set_device_model!(template, HydroDispatch, HPS.HydroDispatchRunOfRiver)
    set_device_model!(template, EnergyReservoirStorage, SSS.StorageDispatchWithReserves)
    set_device_model!(template, TwoTerminalGenericHVDCLine, HVDCTwoTerminalLossless)
    for reserve in (VariableReserve{ReserveUp}, VariableReserve{ReserveDown})
        set_service_model!(template, ServiceModel(reserve, RangeReserve; use_slacks = true))
    end
    return template
end

function stage(name, system, template, horizon_minutes, interval_minutes, optimizer = HiGHS.Optimizer)
    transform_single_time_series!(system, Minute(horizon_minutes), Minute(interval_minutes))
    return DecisionModel(template, system; name, optimizer, initialize_model = false)
end

function built_alone(system, template, folder, optimizer = HiGHS.Optimizer)
    model = stage("UC", system, template, 240, 240, optimizer)
    status = build!(model; output_dir = folder, console_level = QUIET)
    status == PowerSimulations.ModelBuildStatus.BUILT || error(read(joinpath(folder, "operation_problem.log"), String))
    return model
end

function two_stages(uc, ed, steps, folder; affected = ActivePowerVariable)
    emulates = ed isa EmulationModel
    models = emulates ? SimulationModels([uc], ed) : SimulationModels(; decision_models = [uc, ed])
    statuses =
        SemiContinuousFeedforward(; component_type = ThermalStandard, source = OnVariable, affected_values = [affected])
    feedforwards = Dict("ED" => [statuses])
    sequence = SimulationSequence(; models, feedforwards, ini_cond_chronology = InterProblemChronology())
    simulation = Simulation(; name = "two", steps, models, sequence, simulation_folder = folder)
    build!(simulation; console_level = QUIET)
    return simulation
end

"Move some MW from one unit to another, in the results that a model on its own has stored."
function move_stored_output!(model, from, to, mw)
    key = PowerSimulations.VariableKey(ActivePowerVariable, ThermalStandard)
    stored = only(values(PowerSimulations.get_store(model).variables[key]))
    stored[from, 1] -= mw / 100
    stored[to, 1] += mw / 100
    return nothing
end

"A series of `max_active_power` or another name, with one value throughout."
function add_flat_series!(system, owner, value, name = "max_active_power")
    like = get_time_series_array(SingleTimeSeries, first(get_components(PowerLoad, system)), "max_active_power")
    data = PowerSystems.TimeSeries.TimeArray(PowerSystems.TimeSeries.timestamp(like), fill(value, length(like)))
    add_time_series!(system, owner, SingleTimeSeries(; name, data))
    return owner
end

function at_bus(system, name, bus)
    place = (; name, available = true, bus = get_component(ACBus, system, bus), base_power = 100.0)
    return (; place..., active_power = 0.0, reactive_power = 0.0)
end

function add_reservoir!(system, name, level_mwh, inflow)
    reservoir = HydroReservoir(;
        name,
        available = true,
        storage_level_limits = (min = 0.0, max = 200.0),
        initial_level = level_mwh / 200,
        spillage_limits = nothing,
        inflow,
        outflow = 0.0,
        level_targets = nothing,
        intake_elevation = 0.0,
        head_to_volume_factor = LinearCurve(0.0),
        level_data_type = ReservoirDataType.ENERGY,
    )
    add_component!(system, reservoir)
    return add_flat_series!(system, reservoir, 1.0, "inflow")
end

"A 30 MW turbine under a reservoir that holds 50 MWh, and gains 0.02 per unit in each step."
function add_dam!(system)
    limits = (; active_power_limits = (min = 0.0, max = 0.3), reactive_power_limits = nothing, rating = 0.3)
    operation_cost = HydroGenerationCost(CostCurve(LinearCurve(1.0)), 0.0)
    turbine = HydroTurbine(; at_bus(system, "turbine", "4")..., limits..., operation_cost)
    add_component!(system, turbine)
    set_downstream_turbines!(add_reservoir!(system, "lake", 50.0, 0.02), [turbine])
    return nothing
end

"A 20 MW load that is worth less than any unit's fuel."
function add_flexible_load!(system)
    load = InterruptiblePowerLoad(;
        at_bus(system, "smelter", "5")...,
        max_active_power = 0.2,
        max_reactive_power = 0.0,
        operation_cost = LoadCost(CostCurve(LinearCurve(0.01)), 0.0),
    )
    add_component!(system, load)
    add_flat_series!(system, load, 1.0)
    return nothing
end

function add_pumped_storage!(system)
    range = (min = 0.0, max = 0.2)
    pump = HydroPumpTurbine(;
        at_bus(system, "pump", "4")...,
        rating = 0.2,
        active_power_limits = range,
        active_power_limits_pump = range,
        reactive_power_limits = nothing,
        outflow_limits = nothing,
        powerhouse_elevation = 0.0,
        ramp_limits = nothing,
        time_limits = nothing,
    )
    add_component!(system, pump)
    set_downstream_turbines!(add_reservoir!(system, "upper", 50.0, 0.0), [pump])
    set_upstream_turbines!(add_reservoir!(system, "lower", 150.0, 0.0), [pump])
    return nothing
end

function add_condenser!(system)
    place = Base.structdiff(at_bus(system, "spinner", "4"), (; active_power = 0.0))
    return add_component!(system, SynchronousCondenser(; place..., rating = 0.5, reactive_power_limits = nothing))
end

function add_converter!(system)
    limits = (min = -0.2, max = 0.2)
    dc_bus = DCBus(; number = 99, name = "dc", available = true, magnitude = 1.0, voltage_limits = nothing, base_voltage = 500.0)
    add_component!(system, dc_bus)
    place = Base.structdiff(at_bus(system, "converter", "4"), (; reactive_power = 0.0))
    return add_component!(system, InterconnectingConverter(; place..., dc_bus, rating = 0.2, active_power_limits = limits))
end

function add_source!(system)
    operation_cost = ImportExportCost(;
        import_offer_curves = make_import_curve([0.0, 20.0], [50.0]),
        export_offer_curves = make_export_curve([0.0, 20.0], [40.0]),
    )
    limits = (min = -0.2, max = 0.2)
    add_component!(system, Source(; at_bus(system, "cable", "5")..., active_power_limits = limits, operation_cost))
    return nothing
end

function add_multi_start!(system)
    unit = ThermalMultiStart(;
        at_bus(system, "multi", "4")...,
        status = false,
        rating = 0.3,
        prime_mover_type = PrimeMovers.CT,
        fuel = ThermalFuels.NATURAL_GAS,
        active_power_limits = (min = 0.1, max = 0.3),
        reactive_power_limits = nothing,
        ramp_limits = (up = 0.1, down = 0.1),
        power_trajectory = (startup = 0.3, shutdown = 0.3),
        time_limits = (up = 1.0, down = 1.0),
        start_time_limits = (hot = 1.0, warm = 3.0, cold = 6.0),
        start_types = 3,
        operation_cost = ThermalGenerationCost(CostCurve(LinearCurve(30.0)), 0.0, (hot = 1.0, warm = 2.0, cold = 3.0), 0.0),
    )
    add_component!(system, unit)
    return nothing
end

function add_shiftable_load!(system)
    load = ShiftablePowerLoad(;
        at_bus(system, "cold store", "5")...,
        active_power_limits = (min = 0.0, max = 0.1),
        max_active_power = 0.1,
        max_reactive_power = 0.0,
        load_balance_time_horizon = 4,
        operation_cost = LoadCost(CostCurve(LinearCurve(0.01)), 0.0),
    )
    add_component!(system, load)
    for name in ("max_active_power", "shift_up_max_active_power", "shift_down_max_active_power")
        add_flat_series!(system, load, 0.5, name)
    end
    return nothing
end

"Each device formulation of the three packages, and each network formulation that PSI exports, by name."
function shipped_formulations()
    leaves(type) = isabstracttype(type) ? Any[leaf for each in subtypes(type) for leaf in leaves(each)] : Any[type]
    exported(type) = Base.isexported(PowerSimulations, nameof(type))
    networks = filter(exported, leaves(PowerSimulations.PM.AbstractPowerModel))
    return [(string(nameof(type)), type) for type in [leaves(PowerSimulations.AbstractDeviceFormulation); networks]]
end
