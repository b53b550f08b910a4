"""Recording a run so that it can be stopped and resumed."""
