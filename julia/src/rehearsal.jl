const EXAMPLE_START = Dates.DateTime(2020, 1, 1)

"Three buses over `hours` hours, with one of each component that pyfreq writes."
function example_system(hours::Int)
    system = PSY.System(100.0)
    added(component) = (PSY.add_component!(system, component); component)
    range(low, high) = (min = Float64(low), max = Float64(high))
    linear(price) = PSY.CostCurve(PSY.LinearCurve(Float64(price)))
    times = collect(Base.range(EXAMPLE_START; step = Dates.Hour(1), length = hours))
    function with_series(owner, name = "max_active_power", scale = PSY.get_max_active_power)
        data = PSY.TimeSeries.TimeArray(times, [0.8 + 0.2 * sinpi(hour / 12) for hour in 1:hours])
        PSY.add_time_series!(system, owner, PSY.SingleTimeSeries(; name, data, scaling_factor_multiplier = scale))
        return owner
    end

    area = added(PSY.Area("area"))
    voltage = (angle = 0.0, magnitude = 1.0, voltage_limits = range(0.9, 1.1), base_voltage = 230.0)
    buses = map(enumerate((PSY.ACBusTypes.REF, PSY.ACBusTypes.PV, PSY.ACBusTypes.PV))) do (number, bustype)
        added(PSY.ACBus(; number, name = "bus $number", available = true, bustype, area, voltage...))
    end
    between(from, to) = (available = true, active_power_flow = 0.0, arc = added(PSY.Arc(buses[from], buses[to])))
    for to in 2:3
        impedance = (r = 0.0, x = 0.1, b = (from = 0.0, to = 0.0))
        limits = (rating = 2.0, angle_limits = range(-1.5, 1.5), reactive_power_flow = 0.0)
        added(PSY.Line(; name = "line $to", between(1, to)..., impedance..., limits...))
    end
    added(
        PSY.TwoTerminalGenericHVDCLine(;
            name = "link",
            between(2, 3)...,
            active_power_limits_from = range(-0.2, 0.2),
            active_power_limits_to = range(-0.2, 0.2),
            reactive_power_limits_from = range(0, 0),
            reactive_power_limits_to = range(0, 0),
        ),
    )

    at(name, bus) = (; name, available = true, bus = buses[bus], reactive_power = 0.0, base_power = 100.0)
    plant(name, bus, rating, mover) = (; at(name, bus)..., active_power = 0.0, rating, prime_mover_type = mover)
    reactive = (; reactive_power_limits = range(0, 0))
    curve = PSY.CostCurve(PSY.PiecewisePointCurve([(20.0, 500.0), (80.0, 1700.0), (150.0, 3500.0)]))
    thermal = map((("steam", 1, curve), ("gas", 2, linear(60)))) do (name, bus, variable)
        unit = PSY.ThermalStandard(;
            plant(name, bus, 1.5, PSY.PrimeMovers.ST)...,
            reactive...,
            status = true,
            active_power = 0.5,
            active_power_limits = range(0.2, 1.5),
            ramp_limits = (up = 0.015, down = 0.015),
            time_limits = (up = 2.0, down = 2.0),
            operation_cost = PSY.ThermalGenerationCost(variable, 10.0, 100.0, 10.0),
        )
        return added(unit)
    end
    wind = PSY.RenewableDispatch(;
        plant("wind", 3, 0.3, PSY.PrimeMovers.WT)...,
        reactive...,
        power_factor = 1.0,
        operation_cost = PSY.RenewableGenerationCost(linear(0)),
    )
    roofs = PSY.RenewableNonDispatch(; plant("roofs", 3, 0.1, PSY.PrimeMovers.PVe)..., power_factor = 1.0)
    hydro = PSY.HydroDispatch(;
        plant("hydro", 2, 0.1, PSY.PrimeMovers.HY)...,
        reactive...,
        active_power_limits = range(0, 0.1),
        ramp_limits = nothing,
        time_limits = nothing,
        operation_cost = PSY.HydroGenerationCost(linear(1), 0.0),
    )
    battery = PSY.EnergyReservoirStorage(;
        plant("battery", 3, 0.1, PSY.PrimeMovers.BA)...,
        reactive...,
        storage_technology_type = PSY.StorageTech.OTHER_CHEM,
        storage_capacity = 0.4,
        storage_level_limits = range(0, 1),
        initial_storage_capacity_level = 0.5,
        input_active_power_limits = range(0, 0.1),
        output_active_power_limits = range(0, 0.1),
        efficiency = (in = 0.9, out = 0.9),
        operation_cost = PSY.StorageCost(; charge_variable_cost = linear(0), discharge_variable_cost = linear(1)),
    )
    load = PSY.PowerLoad(; at("load", 3)..., active_power = 1.5, max_active_power = 1.5, max_reactive_power = 0.0)
    foreach(with_series ∘ added, (wind, roofs, hydro, load))
    added(battery)
    added(PSY.SynchronousCondenser(; at("condenser", 1)..., reactive..., rating = 1.0))
    for (name, direction) in (("up", PSY.ReserveUp), ("down", PSY.ReserveDown))
        reserve = PSY.VariableReserve{direction}(name, true, 10.0, 0.05)
        PSY.add_service!(system, reserve, PSY.Device[thermal..., wind, hydro, battery])
        with_series(reserve, "requirement", PSY.get_requirement)
    end
    return system
end

"What a run of the engine does, with each column at a bound in place of a solution."
function rehearse(folder::String)
    choose_seed()
    path, log = joinpath(folder, "system.json"), joinpath(folder, "julia.log")
    save_system(copy_system(logged(() -> example_system(8), log)), path)
    for networked in (true, false)
        system, template = load_system(path, log), default_template(networked)
        actual = networked ? nothing : load_system(path, log)
        stepper = start_simulation(system, template, EXAMPLE_START, 2, 60, 4, 2, mktempdir(folder), log, actual)
        while (step = next_step!(stepper)) isa Step
            describe(step), devices(step), givens(step)
            skip!(step)
            solution(step)
        end
        stop!(stepper)
        step || error("the example simulation failed")
    end
    return versions()
end
