from chasm_stream.cli.main import main

main(prog_name="chasm-stream")
