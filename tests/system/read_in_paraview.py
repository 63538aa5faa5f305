"""Run by pvpython: prints what each XDMF reader makes of a result, as JSON."""

import json
import sys

from paraview import simple
from paraview.modules.vtkPVVTKExtensionsFiltersRendering import vtkPVGeometryFilter


def leaves(data):
    if data.IsA("vtkMultiPieceDataSet"):
        return [data.GetPiece(i) for i in range(data.GetNumberOfPieces())]
    if not data.IsA("vtkCompositeDataSet"):
        return [data]
    return [leaf for i in range(data.GetNumberOfBlocks()) for leaf in leaves(data.GetBlock(i))]


def describe(grid):
    points = range(grid.GetNumberOfPoints())
    data = grid.GetPointData()
    arrays = {
        data.GetArrayName(k): [data.GetArray(k).GetTuple(i) for i in points]
        for k in range(data.GetNumberOfArrays())
    }
    surface = vtkPVGeometryFilter()
    surface.SetUseOutline(False)
    surface.SetInputData(grid)
    surface.Update()
    return {
        "bounds": grid.GetBounds(),
        "points": [grid.GetPoint(i) for i in points],
        "drawn_cells": surface.GetOutputDataObject(0).GetNumberOfCells(),
        **arrays,
    }


found = {}
path = sys.argv[1]
for name, reader in (
    ("XDMFReader", simple.XDMFReader(FileNames=[path])),
    ("Xdmf3ReaderS", simple.Xdmf3ReaderS(FileName=[path])),
    ("Xdmf3ReaderT", simple.Xdmf3ReaderT(FileName=[path])),
):
    reader.UpdatePipelineInformation()
    times = list(reader.TimestepValues)
    reader.UpdatePipeline(times[1])
    found[name] = {
        "times": times,
        "grids": [
            describe(grid) for grid in leaves(reader.GetClientSideObject().GetOutputDataObject(0))
        ],
    }
print(json.dumps(found))
