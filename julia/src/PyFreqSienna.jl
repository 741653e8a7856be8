"""
The Julia half of pyfreq's Sienna engine. PowerSimulations.jl builds and steps a model; this package
hands each step out as arrays and takes the solution back. Python makes every decision.

Callbacks are plain callables whose results are ignored, so nothing here depends on Python.
Positions that cross the boundary count from 0.
"""
module PyFreqSienna

import Dates
import HydroPowerSimulations as HPS
import JuMP
import Logging
import PowerSimulations as PSI
import PowerSystems as PSY
import StorageSystemsSimulations as SSS

const MOI = JuMP.MOI

include("step.jl")
include("facts.jl")
include("arrays.jl")
include("answer.jl")
include("callback.jl")
include("stored.jl")
include("system.jl")
include("simulation.jl")
include("rehearsal.jl")

__init__() = choose_seed()

end
