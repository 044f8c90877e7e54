"""The routes under /api/v1. Their paths and fields are public: add to them, rename none."""
