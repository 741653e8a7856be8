using Test

import Dates
import GLPK
import HiGHS
import PyFreqSienna as P
import PyFreqSienna: JuMP, PSI, PSY

const STEAM = ("ActivePowerVariable", "ThermalStandard", "", "steam")

quietly(work) = P.Logging.with_logger(work, P.Logging.NullLogger())

"The column of a label in a period, both counted from 1."
function column(arrays, label, period)
    labels = arrays.column_labels
    position = findfirst(==(label), labels.names) - 1
    return only(findall((labels.label .== position) .& (labels.period .== period - 1)))
end

"Solve the arrays in a model of their own, with an optional cap on one column."
function solve_arrays(arrays, capped = 1, cap = Inf)
    jump = JuMP.Model(HiGHS.Optimizer)
    JuMP.set_silent(jump)
    JuMP.set_attribute(jump, "mip_rel_gap", 0.0)
    x = JuMP.@variable(jump, [i = eachindex(arrays.cost)], integer = arrays.integer[i])
    each = collect(0:length(x))
    matrix = arrays.matrix
    for rows in (
        (matrix.starts, matrix.columns, matrix.values, arrays.row_lower, arrays.row_upper),
        (each, each, ones(length(x)), arrays.lower, arrays.upper),
        ([0, 1], [capped - 1], [1.0], [-Inf], [cap]),
    )
        foreach(row -> JuMP.add_constraint(jump, row), P.constraints(x, rows...))
    end
    JuMP.@objective(jump, Min, sum(arrays.cost .* x) + arrays.fixed_cost)
    JuMP.optimize!(jump)
    return JuMP.value.(x), JuMP.objective_value(jump)
end

function answer!(step, arrays, solution, objective)
    return P.answer!(step, solution, fill(7.0, length(arrays.row_lower)), objective, objective, 0.0, false)
end

"Four hours of the example, built for `optimizer`."
function built_model(optimizer; template = P.default_template(true))
    return quietly() do
        system = P.example_system(8)
        PSY.transform_single_time_series!(system, Dates.Hour(4), Dates.Hour(2))
        model = PSI.DecisionModel(template, system; optimizer, initialize_model = false)
        PSI.build!(model; output_dir = mktempdir())
        return model
    end
end

solve!(model) = PSI.solve!(model; console_level = P.SILENT) == PSI.RunStatus.SUCCESSFULLY_FINALIZED

function started(hours, steps)
    folder, system = mktempdir(), quietly(() -> P.example_system(hours))
    log = joinpath(folder, "julia.log")
    return P.start_simulation(system, P.default_template(true), P.EXAMPLE_START, steps, 60, 4, 2, folder, log)
end

@testset "PyFreqSienna" begin
    reference = built_model(JuMP.optimizer_with_attributes(HiGHS.Optimizer, "mip_rel_gap" => 0.0))
    @test solve!(reference)
    optimum = JuMP.objective_value(PSI.get_jump_model(reference))

    @testset "the arrays have the optimum that PSI finds itself, and PSI reads the answer" begin
        model = built_model(HiGHS.Optimizer)
        found = Float64[]
        P.attach!(model, step -> begin
            arrays = P.arrays(step)
            @test isempty(arrays.unsupported)
            push!(found, last(solve_arrays(arrays)))
            answer!(step, arrays, solve_arrays(arrays, column(arrays, STEAM, 2), 0.35)...)
        end)
        @test solve!(model)
        P.detach!(model)
        @test only(found) ≈ optimum
        output = PSI.read_variable(PSI.OptimizationProblemResults(model), "ActivePowerVariable__ThermalStandard")
        @test output.value[output.name.=="steam"][2] ≈ 35
        @test JuMP.solver_name(PSI.get_jump_model(model)) == "HiGHS"
    end

    @testset "each step starts from the answer to the last" begin
        stepper = started(8, 2)
        step = P.next_step!(stepper)
        @test P.describe(step)[1:4] == (P.EXAMPLE_START, 60, 4, 100)
        arrays = P.arrays(step)
        battery(kind, period) = column(arrays, (kind, "EnergyReservoirStorage", "", "battery"), period)
        solution, objective = solve_arrays(arrays, battery("EnergyVariable", 2), 0.11)
        left = solution[battery("EnergyVariable", 2)]
        answer!(step, arrays, solution, objective)
        step = P.next_step!(stepper)
        @test first(P.describe(step)) == P.EXAMPLE_START + Dates.Hour(2)
        arrays = P.arrays(step)
        solution, objective = solve_arrays(arrays)
        charge, discharge = (solution[battery("ActivePower$(way)Variable", 1)] for way in ("In", "Out"))
        @test 0.01 < left <= 0.1101
        @test solution[battery("EnergyVariable", 1)] ≈ left + 0.9 * charge - discharge / 0.9 atol = 1e-9
        answer!(step, arrays, solution, objective)
        @test P.next_step!(stepper) === true
    end

    @testset "a simulation can be stopped between steps" begin
        stepper = started(8, 2)
        @test P.next_step!(stepper) isa P.Step
        P.stop!(stepper)
        @test fetch(stepper.task) === false
    end

    @testset "a system with a single forecast is solved" begin
        stepper = started(4, 1)
        step = P.next_step!(stepper)
        arrays = P.arrays(step)
        solution, objective = solve_arrays(arrays)
        @test objective ≈ optimum
        answer!(step, arrays, solution, objective)
        @test P.next_step!(stepper) === true
    end

    @testset "a lazy constraint cuts off GLPK's candidates" begin
        model = built_model(GLPK.Optimizer)
        @test P.has_callback(model) && !P.has_callback(reference)
        candidates, costs = Float64[], Float64[]
        P.attach!(model, step -> begin
            arrays = P.arrays(step)
            steam = column(arrays, STEAM, 2)
            _, solution, objective, _ = P.solve_lazily!(step, 60, (values, submit) -> begin
                push!(candidates, values[steam])
                values[steam] > 0.3501 && submit([0, 1], [steam - 1], [1.0], [-Inf], [0.35])
            end)
            @test solution[steam] ≈ 0.35
            push!(costs, objective, last(solve_arrays(arrays, steam, 0.35)))
        end)
        @test solve!(model)
        @test first(candidates) > 0.36
        @test costs[1] ≈ costs[2] > optimum
    end

    @testset "an exception in the callback fails the solve" begin
        model = built_model(GLPK.Optimizer)
        P.attach!(model, step -> P.solve_lazily!(step, 60, (_, _) -> error("expected by the test")))
        @test !solve!(model)
    end

    @testset "what a step adds is removed again" begin
        model = built_model(GLPK.Optimizer)
        jump = PSI.get_jump_model(model)
        size() = (JuMP.num_variables(jump), JuMP.num_constraints(jump; count_variable_in_set_constraints = true))
        before = size()
        P.attach!(model, step -> begin
            P.add_columns!(step, [0.0], [Inf], [false])
            added = length(step.columns) - 1
            P.add_rows!(step, [0, 1], [added], [1.0], [2.0], [3.0])
            P.set_costs!(step, [added], [10.0])
            @test P.solve_lazily!(step, 60, Returns(nothing))[3] ≈ optimum + 20
        end)
        @test solve!(model)
        P.detach!(model)
        @test size() == before
    end
end
