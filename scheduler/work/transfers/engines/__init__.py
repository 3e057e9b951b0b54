"""The engines that carry out a batch of transfers. `routing` picks one for each."""
