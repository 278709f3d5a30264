fn main() -> std::process::ExitCode {
    geofenced::main()
}
