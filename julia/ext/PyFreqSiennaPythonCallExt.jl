"""
The precompile workload. Without it, each process compiles PowerSimulations.jl for minutes before its first step.

It runs here, with PythonCall loaded, because PythonCall's methods invalidate much of what is compiled without them.
"""
module PyFreqSiennaPythonCallExt

# fatou-ignore unused-import: it must be loaded, and first, as juliacall loads it.
import PythonCall
import PrecompileTools
import PyFreqSienna

PrecompileTools.@compile_workload begin
    try
        # Reading a system looks this module up by name, which Julia cannot do while it compiles an extension.
        PyFreqSienna.PSY.IS.g_cached_modules["PowerSystems"] = PyFreqSienna.PSY
        mktempdir(PyFreqSienna.rehearse)
    catch failure
        exception = (failure, catch_backtrace())
        @warn "PyFreqSienna could not precompile a simulation, so each first run will be slow" exception
    end
end

end
