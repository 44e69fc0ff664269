TEST_PACKAGES += curl prometheus tmux tshark
