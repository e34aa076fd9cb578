"""The samplers. `base.Sampler` says what each must provide, and `registry` names them."""
