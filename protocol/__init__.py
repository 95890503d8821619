"""What both ends must agree on: model, Kalman step, trigger, contract, messages and keys."""
