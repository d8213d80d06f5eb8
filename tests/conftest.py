def pytest_collection_modifyitems(items):
    """Renders go last: after one, OVITO's `import_file` may count only a file's first frame."""
    items.sort(key=lambda item: item.path.name == "test_pictures.py")
