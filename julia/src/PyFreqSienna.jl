"""
The Julia half of pyfreq's Sienna engine. It moves arrays and rows; Python makes every decision.

Callbacks are plain callables whose results are ignored, so nothing here depends on Python.
"""
module PyFreqSienna

import Dates
import Gurobi
import HiGHS
import HydroPowerSimulations as HPS
import JuMP
import PowerSimulations as PSI
import PowerSystems as PSY
import StorageSystemsSimulations as SSS

const MOI = JuMP.MOI

include("step.jl")
include("solve.jl")
include("simulation.jl")

end
