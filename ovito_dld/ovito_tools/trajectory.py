"""The length of a pipeline's trajectory."""

import ovito
from ovito.pipeline import FileSource, Pipeline
from ovito.qt_compat import QtCore


def frame_count(pipeline: Pipeline) -> int:
    """`pipeline.num_frames`, once it is final.

    After a render, `import_file` may return with one frame counted and the scan for the others
    still waiting in Qt's event queue.
    """
    if isinstance(pipeline.source, FileSource) and not ovito.gui_mode:
        if QtCore.QCoreApplication.instance() is not None:
            QtCore.QCoreApplication.processEvents()
        pipeline.source.wait_for_frames_list()
    return int(pipeline.num_frames)
