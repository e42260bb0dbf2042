from kaurysohn.cli.app import main

main()
