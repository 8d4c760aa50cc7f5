"""The methods, and their numbers in each format of the bitstream."""

# For each format, the modules of this package that read its methods. A method's place is its number
# in the bitstream, so new ones go at the end. Each has a twin in `sparsecmd.transmitter`.
FORMATS = {
    1: {
        "auto": "auto.method",
        "sparse": "paper.sparse",
        "l2": "paper.l2",
        "eta": "paper.eta",
        "samples": "paper.samples",
    },
    2: {
        "route": "route.method",
        "auto": "auto.method",
        "sparse": "paper.sparse",
        "l2": "paper.l2",
        "eta": "paper.eta",
        "samples": "paper.samples",
    },
    3: {
        "mission": "mission.method",
        "route": "route.method",
    },
}
METHODS = tuple(FORMATS[1])  # those that follow a timed reference
BASES = ("g", "steps", "bspline")  # of `sparse`; a basis's place here is its number in the bitstream
