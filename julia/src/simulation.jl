load_system(path::AbstractString) = PSY.System(String(path))

# Building a model changes a system's units and forecasts, so the caller's own is never used.
copy_system(system::PSY.System) = deepcopy(system)

function save_system(system::PSY.System, path::AbstractString)
    PSY.to_json(system, String(path))
    return nothing
end

"Thermal commitment, renewables, hydro, storage and reserves, on a DC network or a copper plate."
function default_template(networked::Bool)
    network = networked ? PSI.DCPPowerModel : PSI.CopperPlatePowerModel
    template = PSI.ProblemTemplate(PSI.NetworkModel(network; use_slacks = true))
    for (component, formulation) in (
        (PSY.ThermalStandard, PSI.ThermalStandardUnitCommitment),
        (PSY.RenewableDispatch, PSI.RenewableFullDispatch),
        (PSY.RenewableNonDispatch, PSI.FixedOutput),
        (PSY.HydroDispatch, HPS.HydroDispatchRunOfRiver),
        (PSY.EnergyReservoirStorage, SSS.StorageDispatchWithReserves),
        (PSY.PowerLoad, PSI.StaticPowerLoad),
        (PSY.StandardLoad, PSI.StaticPowerLoad),
        (PSY.Line, PSI.StaticBranch),
        (PSY.Transformer2W, PSI.StaticBranch),
        (PSY.TapTransformer, PSI.StaticBranch),
        (PSY.TwoTerminalGenericHVDCLine, PSI.HVDCTwoTerminalLossless),
    )
        PSI.set_device_model!(template, component, formulation)
    end
    for reserve in (PSY.VariableReserve{PSY.ReserveUp}, PSY.VariableReserve{PSY.ReserveDown})
        PSI.set_service_model!(template, PSI.ServiceModel(reserve, PSI.RangeReserve; use_slacks = true))
    end
    return template
end

"A model that starts from the system's own fields: PSI's initial solve would not pass the checker."
function decision_model(
    system::PSY.System,
    template::PSI.ProblemTemplate,
    horizon_hours::Integer,
    interval_hours::Integer,
    solver::AbstractString,
    options,
)
    # A must-run unit gets no status variable, yet PSI's compact formulations look one up.
    # Python keeps these units on with rows instead.
    for unit in PSY.get_components(PSY.ThermalGen, system)
        PSY.set_must_run!(unit, false)
    end
    horizon = Dates.Hour(horizon_hours)
    PSY.transform_single_time_series!(system, horizon, Dates.Hour(interval_hours))
    attributes = [String(name) => value for (name, value) in options]
    constructor = solver == "gurobi" ? Gurobi.Optimizer : HiGHS.Optimizer
    return PSI.DecisionModel(
        template,
        system;
        name = "UC",
        optimizer = JuMP.optimizer_with_attributes(constructor, attributes...),
        horizon = horizon,
        initialize_model = false,
        check_numerical_bounds = false,  # Its findings go only to a log that is deleted.
    )
end

function build_simulation(
    model::PSI.DecisionModel,
    start::Dates.DateTime,
    steps::Integer,
    folder::AbstractString,
)
    models = PSI.SimulationModels(; decision_models = [model])
    chronology = PSI.InterProblemChronology()
    simulation = PSI.Simulation(;
        name = "pyfreq",
        steps = Int(steps),
        models = models,
        sequence = PSI.SimulationSequence(; models = models, ini_cond_chronology = chronology),
        simulation_folder = String(folder),
        initial_time = start,
    )
    PSI.build!(simulation; store_systems_in_results = false)
    return simulation
end

"Run every step, and say whether all succeeded. PSI logs an exception and does not rethrow it."
function run_simulation!(simulation::PSI.Simulation)
    status = PSI.execute!(simulation; enable_progress_bar = false)
    return status == PSI.RunStatus.SUCCESSFULLY_FINALIZED
end
