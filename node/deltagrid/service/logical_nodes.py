"""What a home's aggregator holds beyond the site's own model."""

from ..iec61850.model import LogicalNode
from ..iec61850.plant_model import plant_node
from ..iec61850.regulator_model import regulator_node
from ..iec61850.series_model import series_node
from .settings import NodeConfig

__all__ = ["extra_nodes"]


def extra_nodes(config: NodeConfig, *, is_given_plugins: bool = False) -> list[LogicalNode]:
    settings, member = config.settings, config.community.member(config.settings.member)
    nodes = [series_node()] if is_given_plugins or settings.plugin else []
    if member.backup:
        nodes.append(regulator_node(member))
    if settings.aggregator.operators:
        nodes.append(plant_node())
    return nodes
