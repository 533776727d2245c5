"""The state, the orders and the reaction in; the pump's command out."""
