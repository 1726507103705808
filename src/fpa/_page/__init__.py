"""`Model.report`: a model as one HTML page. It draws on nothing but the contents of the model's file."""
