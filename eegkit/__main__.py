from eegkit._core.cli.app import main

main()
