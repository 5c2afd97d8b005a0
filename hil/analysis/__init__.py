"""Work without a rig: other tools' logs, identification and campaigns of simulated runs."""
