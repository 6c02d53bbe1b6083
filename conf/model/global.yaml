# This dust model, and every simpler one nested in it.
dust: global
