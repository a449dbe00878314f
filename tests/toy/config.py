from srbmodel.core.config.data import DataFiles
from srbmodel.core.config.run import RunConfig


class ToyConfig(RunConfig):
    data: DataFiles


CONFIG = ToyConfig
