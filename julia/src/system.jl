"Call `work`, and append what it logs to the file `log`."
function logged(@nospecialize(work), log::AbstractString)
    return open(io -> Logging.with_logger(work, Logging.SimpleLogger(io)), log, "a")
end

load_system(path::AbstractString, log::AbstractString) = logged(() -> PSY.System(String(path)), log)

# Building a model changes a system's units and forecasts, so the caller's own is never used.
copy_system(system::PSY.System) = Logging.with_logger(() -> deepcopy(system), Logging.NullLogger())

function save_system(system::PSY.System, path::AbstractString)
    Logging.with_logger(() -> PSY.to_json(system, String(path)), Logging.NullLogger())
    return nothing
end

"""
Start the named units from a state: status, hours in that status, MW and MWh.
Gives the names of those that are neither thermal units nor `EnergyReservoirStorage`, and so were not set.
"""
function set_state!(system::PSY.System, names, on, hours, power_mw, energy_mwh)
    unset = String[]
    PSY.with_units_base(system, "NATURAL_UNITS") do
        thermal = Dict(PSY.get_name(unit) => unit for unit in PSY.get_components(PSY.ThermalGen, system))
        for (i, name) in enumerate(names)
            store = PSY.get_component(PSY.EnergyReservoirStorage, system, name)
            if haskey(thermal, name)
                PSY.set_status!(thermal[name], on[i] > 0.5)
                PSY.set_time_at_status!(thermal[name], hours[i])
                PSY.set_active_power!(thermal[name], power_mw[i])
            elseif store !== nothing
                capacity_mwh = PSY.get_storage_capacity(store) * PSY.get_conversion_factor(store)
                PSY.set_initial_storage_capacity_level!(store, energy_mwh[i] / capacity_mwh)
            else
                push!(unset, name)
            end
        end
    end
    return unset
end

"The versions of Julia and of the packages that build the model."
function versions()
    packages = [(string(nameof(p)), string(pkgversion(p))) for p in (PSI, PSY, PSY.IS, SSS, HPS, JuMP)]
    return [("Julia", string(VERSION)); packages]
end
