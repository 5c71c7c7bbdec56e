"""Cut out nodes and join them again: with sfwindow and sfcat, as Madagascar's split= does, or else in Python."""

from collections.abc import Sequence
from typing import Any

from obnshear.io.reader import RsfReader
from obnshear.io.writer import Outputs
from obnshear.proj import MADAGASCAR, Flow, project


def _copy(target: Any, source: Any, env: Any) -> None:
    """The nodes env["chosen"] of each source, a line at a time."""
    first, outputs, chosen = (
        RsfReader(str(source[0])),
        Outputs("scons", env["ENV"]["DATAPATH"], None, False),
        env["chosen"],
    )
    keys = {"n4": len(chosen) * len(source), "o4": first.header.axis(4).o + chosen[0]}
    writer = outputs.rsf(str(target[0]), first.header, keys)
    for path in source:
        reader = RsfReader(str(path))
        for node in [reader.read_node(".") for _ in range(chosen.stop)][chosen.start :]:
            for line in range(node.shape[0]):
                writer.write(node[line])
        reader.close()
    first.close()
    outputs.commit()


def _in_python(target: str, sources: Sequence[str], chosen: range) -> None:
    nodes = project.Command(f"{target}.rsf", [f"{each}.rsf" for each in sources], _copy, chosen=chosen)
    project.Default(nodes)


def Window(source: str, node: int, nodes: int) -> str:
    """Returns the name of a file with that node alone."""
    if nodes == 1:
        return source
    folder, _, name = source.rpartition("/")
    target = f"{folder}/{node}-{name}"
    if MADAGASCAR:
        Flow(target, source, f"window n4=1 f4={node} squeeze=n")
    else:
        _in_python(target, [source], range(node, node + 1))
    return target


def Join(target: str, sources: Sequence[str]) -> None:
    if MADAGASCAR:
        Flow(target, list(sources), f"cat axis=4 ${{SOURCES[1:{len(sources)}]}}")
    else:
        _in_python(target, sources, range(1))
