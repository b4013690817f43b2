from hglm._typing import Floats

class Penalty:
    def __init__(self, table: Floats, responses: int, grouped: bool) -> None: ...
