"""The order of the steps of a measurement. The formulas are in the layers below."""
