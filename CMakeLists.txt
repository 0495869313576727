# Configuring finds MPI and a complex PETSc with MUMPS, building makes the Python environment, and CTest runs
# the tests in it. jobs/setup.sh does the work, as it does for ./run.
cmake_minimum_required(VERSION 3.21)
project(pwtiar LANGUAGES NONE)

set(PWTIAR_PETSC debian CACHE STRING "Where PETSc comes from: debian, site or pypi")
set_property(CACHE PWTIAR_PETSC PROPERTY STRINGS debian site pypi)
set(settings PWTIAR_PETSC=${PWTIAR_PETSC})
# Taken from the environment unless given with -D, and then kept for building and testing.
foreach(name PWTIAR_VENV PWTIAR_PYTHON PWTIAR_LAUNCHER PETSC_DIR PETSC_ARCH SLEPC_DIR PETSC_CONFIGURE_OPTIONS MPICC)
  if(NOT "${${name}}" STREQUAL "")
    list(APPEND settings "${name}=${${name}}")
  elseif(NOT "$ENV{${name}}" STREQUAL "")
    list(APPEND settings "${name}=$ENV{${name}}")
  endif()
endforeach()

set(setup ${PROJECT_SOURCE_DIR}/jobs/setup.sh)
execute_process(COMMAND ${CMAKE_COMMAND} -E env ${settings} ${setup} --find
  OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "No complex PETSc with MUMPS for PWTIAR_PETSC=${PWTIAR_PETSC}; the cause is above.")
endif()
message(STATUS "Found ${found}")

if(PWTIAR_PETSC STREQUAL debian)
  find_program(MPIEXEC_EXECUTABLE mpiexec.openmpi REQUIRED)
else()
  # These compile against MPI, so its compiler must work.
  enable_language(C)
  find_package(MPI REQUIRED COMPONENTS C)
endif()
message(STATUS "Found the MPI launcher ${MPIEXEC_EXECUTABLE}")

add_custom_target(environment ALL COMMAND ${CMAKE_COMMAND} -E env ${settings} ${setup} test
  COMMENT "Making the Python environment" USES_TERMINAL VERBATIM)

enable_testing()
set(run ${PROJECT_SOURCE_DIR}/run)
add_test(NAME doctor COMMAND ${run} doctor)
add_test(NAME mpi COMMAND ${run} test -m "mpi and not slow")
add_test(NAME serial COMMAND ${run} test -m "not mpi and not slow")
set_tests_properties(doctor mpi serial PROPERTIES ENVIRONMENT "${settings}" RUN_SERIAL ON TIMEOUT 1800)
