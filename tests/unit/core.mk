core_tests = \
	tests/unit/core/armor \
	tests/unit/core/buffer \
	tests/unit/core/channel \
	tests/unit/core/custody \
	tests/unit/core/disk_message \
	tests/unit/core/erasure \
	tests/unit/core/gate \
	tests/unit/core/gcm \
	tests/unit/core/grant \
	tests/unit/core/key_file \
	tests/unit/core/layout \
	tests/unit/core/loop \
	tests/unit/core/ledger \
	tests/unit/core/message \
	tests/unit/core/name \
	tests/unit/core/sandbox \
	tests/unit/core/scheduler \
	tests/unit/core/seal \
	tests/unit/core/shard_format \
	tests/unit/core/statement \
	tests/unit/core/text \
	tests/unit/core/tiling \
	tests/unit/core/token
check_PROGRAMS += $(core_tests)
TESTS += $(core_tests)
EXTRA_DIST += tests/unit/core/bytes.h tests/unit/core/keys.h

CORE_TEST_LIBS = libsecurity.la libcommon.la $(CHECK_LIBS)
DISK_TEST_LIBS = libdisk.la $(DAEMON_LIBS) $(CHECK_LIBS)
tests_unit_core_armor_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_buffer_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_channel_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_custody_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_disk_message_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_erasure_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_gate_LDADD = $(DISK_TEST_LIBS)
tests_unit_core_gcm_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_grant_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_key_file_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_layout_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_loop_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_ledger_LDADD = $(DISK_TEST_LIBS)
tests_unit_core_message_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_name_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_sandbox_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_scheduler_LDADD = $(DISK_TEST_LIBS)
tests_unit_core_seal_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_shard_format_LDADD = $(DISK_TEST_LIBS)
tests_unit_core_statement_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_text_LDADD = $(CORE_TEST_LIBS)
tests_unit_core_tiling_LDADD = libadmin.la $(UNIT_LIBS)
tests_unit_core_token_LDADD = $(CORE_TEST_LIBS)
