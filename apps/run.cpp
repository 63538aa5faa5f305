#include "cli/case_command.hpp"

int main(int argc, char** argv) { return fpk::run_case_file(argc, argv); }
