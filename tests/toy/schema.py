from srbmodel.core.schema import REGISTRATION, Schema

SCHEMA = Schema("toy", "srb", {"VR": REGISTRATION}, "VR", plausible=(0.5, 2.0))
