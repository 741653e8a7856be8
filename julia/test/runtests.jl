# The argument is a system written by `pyfreq convert wecc9 FOLDER --to sienna`.
using Test

import Dates
import PyFreqSienna as P

const KINDS = ("ActivePowerVariable", "OnVariable", "ReserveRequirementSlack", "SystemBalanceSlackUp")

function simulate(on_step, path)
    system = P.load_system(path)
    start = first(P.PSY.check_time_series_consistency(system, P.PSY.SingleTimeSeries))
    model = P.decision_model(system, P.default_template(true), 48, 24, "highs", (("mip_rel_gap", 1e-4),))
    simulation = P.build_simulation(model, start, 2, mktempdir())
    P.attach!(model, KINDS, on_step)
    return P.run_simulation!(simulation)
end

@testset "rows count from zero" begin
    jump = P.JuMP.Model()
    columns = [P.JuMP.@variable(jump) for _ in 1:3]
    rows = P.constraints(columns, [0, 2, 3], [0, 2, 1], [1.0, -2.0, 3.0], [4.0, 5.0])
    @test P.JuMP.isequal_canonical(rows[1].func, columns[1] - 2 * columns[3])
    @test P.JuMP.isequal_canonical(rows[2].func, 3 * columns[2])
    @test [row.set.upper for row in rows] == [4.0, 5.0]
end

if isempty(ARGS)
    @warn "No system was given, so nothing is simulated. Pass its JSON file in test_args."
else
    @testset "a row binds in its own step only" begin
        starts, outputs = Dates.DateTime[], Float64[]
        succeeded = simulate(ARGS[1]) do step
            start, minutes, periods, base_mva, solver, labels, _ = P.describe(step)
            @test (minutes, periods, base_mva, solver) == (60, 48, 100, "HiGHS")
            row = findfirst(==(("ActivePowerVariable", "ThermalStandard", "", "steam_1")), labels)
            evening = (row - 1) * periods + 20
            isempty(starts) && P.add_rows!(step, [0, 1], [evening - 1], [base_mva], [35.0])
            _, solution, _, _ = P.solve_once!(step, 120, nothing)
            push!(starts, start)
            push!(outputs, solution[evening] * base_mva)
        end
        @test succeeded
        @test starts[2] - starts[1] == Dates.Hour(24)
        @test outputs[1] <= 35.001 < outputs[2]
    end

    @testset "an exception fails the simulation" begin
        @test !simulate(_ -> error("expected by the test"), ARGS[1])
    end
end
