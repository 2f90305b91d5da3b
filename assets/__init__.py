"""Dagster assets and checks, a file for each group in the UI."""

import warnings

import dagster as dg

# Checks on partitions are a preview in Dagster 1.13, the one release line that is depended on.
warnings.filterwarnings("ignore", "Specifying a partitions_def", dg.PreviewWarning)
