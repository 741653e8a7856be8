# The results that PSI has written, read back as their user would read them.

"""
A solved model's stored variables of these kinds, in MW and MWh. `owner` is its simulation, or the model itself.
Each is a kind, a type of component, the components' names, the times in Unix seconds, and the values by name and time.
"""
function stored(owner, model::PSI.OperationModel, kinds)
    container, wanted = PSI.get_optimization_container(model), Set{String}(kinds)
    found = Tuple{String,String,Vector{String},Vector{Float64},Matrix{Float64}}[]
    Logging.with_logger(Logging.NullLogger()) do
        results, readers = results_of(owner, model)
        for (reader, entries) in zip(readers, (PSI.get_variables(container), PSI.get_aux_variables(container)))
            for key in keys(entries)
                kind, component = type_name(PSI.get_entry_type(key)), type_name(PSI.get_component_type(key))
                kind in wanted && !isempty(entries[key]) || continue
                names, times, values = pivoted(reader(results, PSI.encode_key_as_string(key)))
                # PSI leaves some flows in per unit.
                natural = kind == "OnVariable" || PSI.convert_result_to_natural_units(PSI.get_entry_type(key))
                push!(found, (kind, component, names, times, natural ? values : values * PSI.get_base_power(container)))
            end
        end
    end
    return found
end

"The results, and the functions that read their variables and auxiliary variables."
function results_of(owner, model::PSI.OperationModel)
    place(model) == 0 && return PSI.OptimizationProblemResults(model), (PSI.read_variable, PSI.read_aux_variable)
    # A model does not know its simulation, but has its folder within the simulation's.
    folder = dirname(dirname(PSI.get_output_dir(model)))
    whole = owner isa PSI.Simulation ? PSI.SimulationResults(owner) : PSI.SimulationResults(splitdir(folder)..., 1)
    own = if model isa PSI.EmulationModel
        PSI.get_emulation_problem_results(whole)
    else
        PSI.get_decision_problem_results(whole, string(PSI.get_name(model)))
    end
    return own, (PSI.read_realized_variable, PSI.read_realized_aux_variable)
end

function pivoted(table)
    names, times = unique(table.name), unique(table.DateTime)
    values = fill(NaN, length(names), length(times))
    values[CartesianIndex.(indexin(table.name, names), indexin(table.DateTime, times))] = table.value
    return String.(names), Dates.datetime2unix.(times), values
end
