"""Running unattended: from cron, under a ground segment's orchestrator, or on a cluster."""
