"""Every use of what Ray does not offer as a public interface. Each falls back if a release changes it."""

from contextlib import suppress


def skip_helper_processes() -> None:
    """A local Ray needs no autoscaler, log relay or dashboard, which take 280 MB and a second.

    `ray.init` has no switch for them. If a later Ray renames these methods, they are merely started again.
    """
    with suppress(ImportError):
        from ray._private.node import Node

        for method in ("start_monitor", "start_log_monitor", "start_api_server"):
            setattr(Node, method, lambda *arguments, **options: None)


def nodes_are_launching() -> bool:
    """False also where the cluster has no autoscaler, or it cannot be asked."""
    import ray

    try:
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=5)
        return bool(status.pending_nodes or status.pending_launches)
    except Exception:
        return False


def free_resources() -> dict[str, dict[str, float]]:
    """By node, what no task or actor holds. Empty where Ray does not tell, as through ray://."""
    try:
        from ray._private.state import available_resources_per_node

        return dict(available_resources_per_node())
    except Exception:
        return {}
