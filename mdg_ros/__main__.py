from mdg_ros.cli.main import main

main()
