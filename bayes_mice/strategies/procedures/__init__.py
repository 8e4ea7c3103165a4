"""Management procedures: rules that set a catch or an effort, again and again, from what is reported."""
