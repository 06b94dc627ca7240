"""Tables in, tables out: fitting, predicting and checking by the names of columns."""
