# Builds the C library without Python, and runs its tests. From the top of the repository:
#
#   make -f tests/c/Makefile [CC=clang] [BUILD=folder] [RUN=emulator] [LIBRARY=libfastrx.a]
#
# LIBRARY tests one that is already built.

include csrc/flags.mk

BUILD ?= build/c-tests
CFLAGS ?= $(FLAGS_release)
COMPILE = $(CC) $(FLAGS) -Werror -Icsrc $(CFLAGS) -MMD -MP -c $< -o $@

ISAS = baseline $(if $(filter x86_64-%,$(shell $(CC) -dumpmachine)),$(X86_ISAS))

SOURCES := $(sort $(shell find csrc -name '*.c'))
KERNELS := $(foreach c,$(SOURCES),$(if $(filter $(KERNEL_FOLDERS),$(subst /, ,$(c))),$(c)))
TESTS = $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/c/*.c))
LIBRARY = $(patsubst %.c,$(BUILD)/%.o,$(filter-out $(KERNELS),$(SOURCES))) \
          $(foreach isa,$(ISAS),$(KERNELS:%.c=$(BUILD)/$(isa)/%.o))

.PHONY: test
test: $(BUILD)/test
	for isa in $(ISAS); do FASTRX_ISA=$$isa $(RUN) $< || exit 1; done

$(BUILD)/test: $(TESTS) $(LIBRARY)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

$(BUILD)/%.o: %.c csrc/flags.mk
	mkdir -p $(@D)
	$(COMPILE)

define KERNEL_RULE
$(BUILD)/$(1)/%.o: %.c csrc/flags.mk
	mkdir -p $$(@D)
	$$(COMPILE) -DFASTRX_ISA=$(1) $(FLAGS_$(1))
endef
$(foreach isa,$(ISAS),$(eval $(call KERNEL_RULE,$(isa))))

-include $(patsubst %.o,%.d,$(filter %.o,$(TESTS) $(LIBRARY)))
