"""How the methods that learn do so. A method names its module, which has a class `Learner`."""
