"""The ways to move a state through one day, a file each. `base.Stepper` says what each provides."""
