.PHONY: demo docs setup test test-slow test-newest check-install

demo: setup
	@ci/demo

docs: setup
	@ci/docs

setup:
	@ci/setup

test: setup
	@ci/test

test-slow: setup
	@ci/setup-slow
	@ci/test --slow

test-newest:
	@VENV=.venv-newest STACK=pip ci/setup
	@VENV=.venv-newest ci/test

check-install: setup
	@ci/check-install
