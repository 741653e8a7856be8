"Thermal commitment, renewables, hydro, storage and reserves, on a DC network or a copper plate."
function default_template(networked::Bool, thermal = PSI.ThermalStandardUnitCommitment)
    network = networked ? PSI.DCPPowerModel : PSI.CopperPlatePowerModel
    template = PSI.ProblemTemplate(PSI.NetworkModel(network; use_slacks = true))
    for (component, formulation) in (
        (PSY.ThermalStandard, thermal),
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

"PSI draws a seed that is negative half the time, which Julia 1.10 refuses."
function choose_seed()
    if VERSION < v"1.11" && !haskey(ENV, "SIENNA_RANDOM_SEED")
        ENV["SIENNA_RANDOM_SEED"] = string(rand(0:typemax(Int)))
    end
    return nothing
end

# A model starts from the system's own fields: PSI's initial solve would not pass the checker.
const ANSWERED = (optimizer = Answer, initialize_model = false, warm_start = false, check_numerical_bounds = false)

"A must-run unit gets no status variable, yet PSI's compact formulations look one up. Python keeps it on instead."
clear_must_run!(system::PSY.System) = foreach(unit -> PSY.set_must_run!(unit, false), PSY.get_components(PSY.ThermalGen, system))

function decision_model(
    system::PSY.System,
    template::PSI.ProblemTemplate,
    resolution::Dates.Minute,
    horizon::Dates.Minute,
    interval::Dates.Minute,
    start::Dates.DateTime,
)
    clear_must_run!(system)
    if PSY.get_time_series_counts(system).static_time_series_count > 0
        PSY.transform_single_time_series!(system, horizon, interval; resolution)
    end
    return PSI.DecisionModel(template, system; name = "UC", horizon, resolution, initial_time = start, ANSWERED...)
end

"""
The real-time stage, which sees one step at a time. It has statuses, so that quick units may start.
Python adds the ramps, since PSI's would count every reserve against the ramp of a few minutes.
"""
function dispatch_model(system::PSY.System, start::Dates.DateTime)
    clear_must_run!(system)
    template = default_template(false, PSI.ThermalBasicUnitCommitment)
    return PSI.EmulationModel(template, system; name = "ED", initial_time = start, ANSWERED...)
end

"A unit that is committed a day ahead is on in real time."
function feedforwards(dispatch::PSI.EmulationModel)
    isempty(PSY.get_components(PSY.ThermalStandard, PSI.get_system(dispatch))) && return feedforwards(nothing)
    statuses = (component_type = PSY.ThermalStandard, source = PSI.OnVariable, affected_values = [PSI.OnVariable])
    return Dict("ED" => [PSI.LowerBoundFeedforward(; statuses...)])
end

feedforwards(::Nothing) = Dict{String,Vector{PSI.AbstractAffectFeedforward}}()

# PSI writes its own log files. This level keeps even its errors off the terminal.
const SILENT = Logging.AboveMaxLevel

"Build and run `steps` steps in `folder`. PSI logs most exceptions and returns a status instead."
function simulate(on_step, model::PSI.DecisionModel, dispatch, start::Dates.DateTime, steps::Int, folder::String)
    models = PSI.SimulationModels([model], dispatch)
    links = (feedforwards = feedforwards(dispatch), ini_cond_chronology = PSI.InterProblemChronology())
    simulation = PSI.Simulation(;
        name = "simulation",
        steps = steps,
        models = models,
        sequence = PSI.SimulationSequence(; models, links...),
        simulation_folder = folder,
        initial_time = start,
    )
    PSI.build!(simulation; console_level = SILENT, store_systems_in_results = false)
    foreach(stage -> attach!(stage, on_step), stages(simulation))
    return PSI.execute!(simulation; enable_progress_bar = false) == PSI.RunStatus.SUCCESSFULLY_FINALIZED
end

"The same for a system with a single forecast. Its interval is zero, which a `Simulation` refuses."
function solve_alone(on_step, model::PSI.DecisionModel, folder::String)
    built = PSI.build!(model; output_dir = joinpath(folder, "model"), console_level = SILENT)
    built == PSI.ModelBuildStatus.BUILT || return false
    attach!(model, on_step)
    status = PSI.solve!(model; console_level = SILENT, export_optimization_problem = false)
    return status == PSI.RunStatus.SUCCESSFULLY_FINALIZED
end

"""
A simulation that waits at each step for its caller. `execute!` cannot be paused, so it runs in a task.
Call `next_step!`, `answer!` what it gives, and repeat; `stop!` ends it early.
"""
mutable struct Stepper
    const steps::Channel{Step}
    const resumed::Channel{Bool}
    task::Union{Nothing,Task}
    waiting::Bool
end

function (stepper::Stepper)(step::Step)
    put!(stepper.steps, step)
    take!(stepper.resumed) || error("the simulation was stopped by its caller")
    return nothing
end

"""
Start a simulation of `system`, which it changes. PSI writes its results and logs under `folder`.
With `actual`, a system of what really happened, each window is followed by the dispatch of its steps.
"""
function start_simulation(
    system::PSY.System,
    template::PSI.ProblemTemplate,
    start::Dates.DateTime,
    steps::Int,
    period_minutes::Int,
    horizon_periods::Int,
    interval_periods::Int,
    folder::String,
    log::String,
    actual::Union{Nothing,PSY.System} = nothing,
)
    stepper = Stepper(Channel{Step}(1), Channel{Bool}(1), nothing, false)
    stepper.task = @async try
        logged(log) do
            period = Dates.Minute(period_minutes)
            horizon, interval = horizon_periods * period, interval_periods * period
            model = decision_model(system, template, period, horizon, interval, start)
            alone = steps == 1 && iszero(PSY.get_forecast_interval(system))
            alone && return solve_alone(stepper, model, folder)
            dispatch = actual === nothing ? nothing : dispatch_model(actual, start)
            return simulate(stepper, model, dispatch, start, steps, folder)
        end
    catch failure
        failure
    finally
        close(stepper.steps)
    end
    return stepper
end

"The next step. Once there is none, whether the simulation succeeded."
function next_step!(stepper::Stepper)
    stepper.waiting && put!(stepper.resumed, true)
    next = iterate(stepper.steps)
    stepper.waiting = next !== nothing
    stepper.waiting && return first(next)
    outcome = fetch(stepper.task)
    return outcome isa Exception ? throw(outcome) : outcome
end

"The name of a step's model, and its time."
stage_and_time(step::Step) = (string(PSI.get_name(step.model)), PSI.get_current_time(step.model))

"Answer a step whose solution is not needed, with each column as near to zero as its bounds allow."
function skip!(step::Step)
    model = arrays(step)
    return answer!(step, clamp.(0.0, model.lower, model.upper), zero(model.row_lower), 0.0, 0.0, 0.0, false)
end

"Start a step from these units' statuses, MW and MWh, whatever the steps before it were answered with."
function start_from!(step::Step, names, on, power_mw, energy_mwh)
    container = PSI.get_optimization_container(step.model)
    base, position = PSI.get_base_power(container), Dict{String,Int}(name => i for (i, name) in enumerate(names))
    levels = Dict{Type,Vector{Float64}}(
        PSI.DeviceStatus => on,
        PSI.DevicePower => power_mw ./ base,
        PSI.InitialEnergyLevel => energy_mwh ./ base,
    )
    for (key, conditions) in PSI.get_initial_conditions(container), condition in conditions
        level = get(levels, PSI.get_entry_type(key), nothing)
        level === nothing || PSI.set_ic_quantity!(condition, level[position[PSI.get_component_name(condition)]])
    end
    return nothing
end

"End the simulation wherever it is, so that PSI closes its files."
function stop!(stepper::Stepper)
    istaskdone(stepper.task) || put!(stepper.resumed, false)
    stepper.waiting = false
    wait(stepper.task)
    return nothing
end
