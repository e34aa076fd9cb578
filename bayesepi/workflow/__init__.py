"""What users call and hold: fitting, its results, batches of fits, scenarios and evaluation."""
