"""A small power flow with one of everything, written in any version of the format."""

HEADINGS = {30: "0, 100.0 / from a program that names no version"}
ORDER_31 = [
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC"),
    *("VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE"),
    *("INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT"),
]
# Number, kV, type, voltage, shunt MW.
BUSES = [
    (1, 20, 3, 1.0, 0),
    (2, 230, 1, 0.9, 10),
    (3, 115, 2, 1.0, 0),
    (4, 13.8, 2, 1.0, 0),
    (5, 230, 4, 1.0, 0),
]
# Bus, ID, PG, MBASE, ZX, XT, status, PT, PB.
GENERATORS = [
    (1, "G ", 150, 200, 0.25, 0, 1, 180, 20),
    (3, "1 ", 30, 50, 0.2, 0.1, 1, 45, 0),
    (4, "1 ", 60, 80, 1.0, 0, 1, 9999, -9999),
    (4, "h2", 50, 90, 0.3, 0, 0, 85, 10),
]
CONVERTER = "2,30,5,0,5,230,0.5,1,1.5,0.5,0.006,0,0,0,'1',0"


def sections(version=33):
    """The lines of each section."""
    modern = version >= 34

    def ratings(mva):
        return f"{mva}" + ",0" * (11 if modern else 2)

    def winding(ratio, shift_deg, mva):
        return f"{ratio},0,{shift_deg},{ratings(mva)},0,0,{'0,' * (version >= 35)}1.1,0.9,1.1,0.9,33,0,0,0"

    def line(start, end, circuit, reactance_pu, status):
        name = "'a name'," * modern
        rest = f"0,0,0,0,{status}," + ("25.5" if version == 30 else "1,25.5")
        return f"{start},{end},'{circuit}',0.01,{reactance_pu},0,{name}{ratings(120)},{rest},1,1"

    nreg = "0," * (version >= 35)
    return {
        "BUS": [
            f"{bus},'O'HARE/{bus}',{kv},{kind},{f'{mw},5,7,1' if version == 30 else '7,1,1'},{pu},0.0"
            + ",1" * (version == 30)
            for bus, kv, kind, pu, mw in BUSES
        ],
        "LOAD": [
            "2,'1 ',1,1,1,100.0,10.0,20.0,0.0,100.0,0.0,1",
            "3,'1 ',1,1,1,3.0D+1,0,0,0,0,0,1",
            "3,'2 ',0,1,1,500.0,0,0,0,0,0,1",
        ],
        "FIXED SHUNT": ["2,'1 ',1,10.0,5.0"],
        "GENERATOR": [
            f"{bus},'{name}',{mw},0,99,-99,1.0,0,{nreg}{mva},0,{zx},0,{xt},1.0,{on},100,{top},{low},{nreg}1,1.0"
            for bus, name, mw, mva, zx, xt, on, top, low in GENERATORS
        ],
        "BRANCH": [line(2, -3, "A ", 0.1, 1), line(2, 3, "B ", 0.2, 0), line(2, 5, "1 ", 0.1, 1)],
        "TRANSFORMER": [
            *("1,2,0,'T ',1,2,1,0,0,2,'two',1,1,1.0", "0,0.1,200.0", winding(1.05, 5, 250), "1.0,0"),
            *("2,3,4,'W ',1,2,1,0,0,2,'three',1,1,1.0", "0,0.2,200.0,0,0.1,50.0,0,0.24,100.0,1.0,0.0"),
            *(winding(1.0, 0, mva) for mva in (250, 150, 70)),
        ],
        "TWO-TERMINAL DC": [
            "'1',1,0.0,40.0,500.0,400,0,0.1,'I',0,20,1.0",
            f"2,{CONVERTER}",
            f"3,{CONVERTER}",
        ],
        "VSC DC LINE": [
            "'cable',1,0.7,1,1.0",
            "2,1,1,300.0,1.0,0,0,0,60,0,1",
            "4,2,1,-25.0,1.0,0,0,0,70,0,1",
        ],
        "ZONE": ["1,'a zone'"],
    }


def raw_text(version=33, *, labelled=True, changes=None):
    """The file. `changes` gives other lines for some sections."""
    found, order = sections(version) | (changes or {}), list(ORDER_31)
    lines = [HEADINGS.get(version, f"0, 100.0, {version}, 0, 0, 50.00 / a comment"), "A small case", ""]
    if version == 30:
        order.remove("FIXED SHUNT")
        order.insert(order.index("IMPEDANCE CORRECTION"), order.pop())
    if version >= 34:
        order.insert(order.index("TRANSFORMER"), "SYSTEM SWITCHING DEVICE")
        lines = ["@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ", *lines, "GENERAL, THRSHZ=0.0001", "0", "@!  I,'NAME'"]
    if version == 36:
        order.insert(order.index("GENERATOR"), "VOLTAGE DROOP CONTROL")
        order.insert(order.index("BRANCH"), "SWITCHING DEVICE RATING SET")
    for name, following in zip(order, [*order[1:], "GNE"]):
        lines += [*found.get(name, []), "0" + f" / END OF {name} DATA, BEGIN {following} DATA" * labelled]
    return "\n".join([*lines, "Q", ""])
