"""Draws a result of aura.py as a picture and an animation, even while it is running.

It needs OpenGL, but no display. On Debian or Ubuntu, libegl1 and libgl1-mesa-dri give
it in software. Without it, `mdfem plot FOLDER` draws plainer figures.
"""

import argparse
from pathlib import Path

import nibabel
import numpy as np
import pyvista
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle
from matplotlib.patheffects import withStroke
from matplotlib.style import context
from matplotlib.ticker import MaxNLocator
from nilearn import datasets
from PIL import Image

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="such as results/demos/aura-long")
parser.add_argument("--frames", type=int, default=30, help="at most, in the animation")
options = parser.parse_args()
result = mdfem.load(options.folder)
end = result.times[-1]

NIGHT, INK, FAINT = "#0b0e14", "#e8eaf0", "#8b93a5"
INCHES = np.array([16.0, 7.0])
# Each panel's left, bottom, width and height, in inches.
WHOLE, NEAR = (0.0, 0.9, 6.5, 5.3), (6.5, 0.9, 5.7, 5.7)
CELLS, SIGHT = (12.6, 3.85, 3.1, 2.75), (12.6, 0.35, 3.1, 2.85)
CELLS_WIDTH = 4.0  # mm
fire = ListedColormap(colormaps["inferno"](np.linspace(0.45, 0.97, 256)))
sea = ListedColormap(colormaps["YlGnBu_r"](np.linspace(0.08, 0.55, 256)))
potassium = ScalarMappable(Normalize(10, 95), fire)
arrival = ScalarMappable(Normalize(0, max(end, 1)), sea)

# What is known at the file's own vertices, which come first in every frame.
points, triangles = nibabel.load(options.folder / "lh.midthickness.surf.gii").agg_data()
anatomy = pyvista.PolyData.from_regular_faces(points.astype(float), triangles)
anatomy["normal"] = anatomy.point_normals
sulcal_depth = datasets.fetch_surf_fsaverage("fsaverage5")["sulc_left"]
anatomy["depth"] = nibabel.load(sulcal_depth).agg_data()
has_sight = (options.folder / "visual_field.npy").exists()
if has_sight:
    anatomy["sight"] = np.load(options.folder / "visual_field.npy")
pole = anatomy.points[points[:, 1].argmin()]


def painted(frame):
    """A frame's surface: grey by depth, blue by arrival, and aglow with potassium."""
    surface = pyvista.PolyData.from_regular_faces(frame.points, frame.cells)
    surface = surface.sample(anatomy, tolerance=1e-3, locator="static_cell")
    surface.point_data.active_normals_name = "normal"  # so that no facets show
    times, outside = frame.values("arrival_s"), frame.values("K_ecs_mM")
    grey = np.interp(surface["depth"], [-1, 1.2], [0.74, 0.36])[:, None]
    wake = arrival.to_rgba(times)[:, :3] * (0.45 + 0.75 * grey)
    colours = np.where(np.isnan(times)[:, None], grey * [0.95, 0.97, 1.03], wake)
    glow = np.interp(outside, [5, 14], [0, 1])[:, None]
    colours += glow * (potassium.to_rgba(outside)[:, :3] - colours)
    surface["colour"] = (255 * colours.clip(0, 1)).astype(np.uint8)
    surface["arrival"], surface["K"] = times, outside
    return surface


def lifted(lines):
    """Lines on the surface, raised a little so that it does not hide them."""
    if lines.n_points:
        lines = lines.sample(anatomy, tolerance=1e-3, locator="static_cell")
        lines.points += 0.06 * lines["normal"]
        lines.point_data.clear()
    return lines


class Camera:
    """A parallel view into one panel, which is `width` mm wide."""

    def __init__(self, box, centre, eye, width, up=(0, 0, 1)):
        self.box, self.centre, self.width = box, np.array(centre), width
        self.height = width * box[3] / box[2]
        self.eye = np.array(eye) / np.linalg.norm(eye)
        self.right = np.cross(up, self.eye) / np.linalg.norm(np.cross(up, self.eye))
        self.up = np.cross(self.eye, self.right)

    def place(self, points):
        return (points - self.centre) @ np.column_stack([self.right, self.up])

    def sees(self, point):
        """Whether a point of the surface is in the panel, with no fold before it."""
        before, _ = anatomy.ray_trace(point + 0.5 * self.eye, point + 300 * self.eye)
        is_within = np.abs(self.place(point)) < 0.44 * np.array(
            [self.width, self.height]
        )
        return not len(before) and is_within.all()

    def draw(self, figure, surface, lines=(), depth=300, **style):
        """`lines` are each a mesh, a colour and a width in points."""
        scale = 2 * figure.dpi  # twice the pixels, for smooth edges
        plotter.clear_actors()
        plotter.window_size = [round(scale * inches) for inches in self.box[2:]]
        style = {"ambient": 0.22, "diffuse": 0.8, "specular": 0.12} | style
        if surface.n_points:
            actor = plotter.add_mesh(surface, scalars="colour", rgb=True, **style)
            actor.prop.interpolation, actor.prop.specular_power = "phong", 20
        for mesh, colour, points in lines:
            if mesh.n_points:
                width = points * scale / 72
                plotter.add_mesh(mesh, color=colour, line_width=width, lighting=False)
        plotter.camera_position = [self.centre + depth * self.eye, self.centre, self.up]
        plotter.camera.parallel_scale = self.height / 2
        plotter.camera.clipping_range = (0.01 * depth, 2 * depth)
        plotter.render()
        picture = Image.fromarray(plotter.screenshot()).reduce(2)
        axes = figure.add_axes(np.array(self.box) / np.tile(INCHES, 2))
        x, y = self.width / 2, self.height / 2
        axes.imshow(picture, extent=(-x, x, -y, y))
        axes.set(xticks=[], yticks=[], xlim=(-x, x), ylim=(-y, y))
        axes.spines[:].set_color("#2a3040")
        return axes


def write(axes, x, y, text, **style):
    outline = [withStroke(linewidth=2.2, foreground=NIGHT, alpha=0.7)]
    axes.text(x, y, text, path_effects=outline, **{"ha": "center"} | style)


def scale_bar(axes, camera):
    length = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, camera.width)[1]
    right, low = 0.46 * camera.width, -0.455 * camera.height
    axes.plot([right - length, right], [low, low], color=INK, linewidth=2.5)
    write(axes, right - length / 2, low + 0.025 * camera.height, f"{length:g} mm")


plotter = pyvista.Plotter(off_screen=True, lighting="light kit")
plotter.enable_parallel_projection()
plotter.set_background(NIGHT)

# The views are chosen for the last frame, and stay as they are in the animation.
last = painted(result.frame())
reached = last.points[np.isfinite(last["arrival"])]
extent = np.vstack([reached, pole])
middle = (extent.min(axis=0) + extent.max(axis=0)) / 2
radius = max(np.linalg.norm(extent - middle, axis=1).max(), 6)
whole = Camera(WHOLE, anatomy.center, (0.78, -0.62, 0.05), 178)
near = Camera(NEAR, middle, (0.12, -1, -0.05), min(2.9 * radius, 150))

borders, names = pyvista.PolyData(), {}
first = result.frame(0)
for name, cells in first.region_cells.items():
    region = pyvista.PolyData.from_regular_faces(first.points, first.cells[cells])
    borders += region.extract_feature_edges(feature_edges=False, manifold_edges=False)
    inner = np.setdiff1d(first.cells[cells], np.delete(first.cells, cells, axis=0))
    seen = [p for p in anatomy.points[inner[inner < len(points)]] if near.sees(p)]
    if len(seen) > 2:
        places = near.place(np.array(seen))
        names[name] = places[np.argmin(np.hypot(*(places - places.mean(axis=0)).T))]
borders = lifted(borders)

wave = pyvista.PolyData.from_regular_faces(result.wave.points, result.wave.cells)
wave["arrival"] = np.nan_to_num(result.wave.values("arrival_s"), nan=2 * end)
beats = MaxNLocator(8, steps=[1, 1.5, 3, 6, 10]).tick_values(0, max(end, 1))
beats = beats[(beats > 0) & (beats < end)]
isochrones = {time: lifted(wave.contour([time], "arrival")) for time in beats}


def spot_on_the_front(surface, later_spot):
    """In plain view in the last frame; in an earlier one, near the later spot."""
    front = np.flatnonzero((surface["K"] > 20) & np.isnan(surface["arrival"]))
    if not len(front):
        front = np.flatnonzero(surface["K"] >= surface["K"].max() - 1)
    if later_spot is not None:
        distances = np.linalg.norm(surface.points[front] - later_spot, axis=1)
        return front[np.argmin(distances)]
    front = front[np.argsort(-surface["normal"][front] @ near.eye)]
    return next((node for node in front if near.sees(surface.points[node])), front[0])


def draw_cells(figure, surface, spot):
    centre = surface.points[spot]
    camera = Camera(CELLS, centre, surface["normal"][spot], CELLS_WIDTH)
    distances = np.linalg.norm(surface.points - centre, axis=1)
    patch = surface.extract_points(distances < 1.5 * CELLS_WIDTH)
    edges = {"show_edges": True, "edge_color": NIGHT, "line_width": figure.dpi / 110}
    axes = camera.draw(figure, patch, depth=4, ambient=0.6, diffuse=0.45, **edges)
    axes.set_title(f"the mesh at the front: {surface.n_points:,} nodes in all")
    scale_bar(axes, camera)


def v1_in_the_visual_field(frame, surface):
    cells = frame.cells[frame.region_cells["V1"]]
    cells = cells[np.isfinite(surface["sight"][cells]).all(axis=(1, 2))]
    flat = np.pad(np.nan_to_num(surface["sight"]), ((0, 0), (0, 1)))
    field = pyvista.PolyData.from_regular_faces(flat, cells)
    is_quiet = np.isnan(surface["arrival"]) & (surface["K"] < 6)
    field["colour"] = np.where(
        is_quiet[:, None], np.uint8([38, 43, 56]), surface["colour"]
    )
    return field, np.linalg.norm(flat[cells][~is_quiet[cells]], axis=1).max(initial=1)


def draw_sight(figure, frame, surface, degrees):
    """V1, laid out as the part of the visual field that it serves."""
    field, _ = v1_in_the_visual_field(frame, surface)
    width = 2 * degrees * SIGHT[2] / SIGHT[3]
    camera = Camera(SIGHT, (degrees / 2, 0, 0), (0, 0, 1), width, up=(0, 1, 0))
    axes = camera.draw(figure, field, lighting=False)
    gaze = -degrees / 2
    for ring in MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, degrees)[1:]:
        size = 2 * ring
        axes.add_patch(Arc((gaze, 0), size, size, color=FAINT, linewidth=0.6))
        if ring < 1.4 * degrees:
            write(axes, gaze + ring, 0, f"{ring:g}°", va="center", size="small")
    axes.plot(gaze, 0, "+", color=INK, markersize=11)
    axes.set_title("the wave in V1, as the visual field has it")


def draw(frame, surface, spot, dpi):
    figure = Figure(INCHES, dpi, facecolor=NIGHT)
    passed = [
        (lines, "white", 0.5) for t, lines in isochrones.items() if t < frame.time
    ]

    axes = whole.draw(figure, surface, [(borders, "#3a4152", 0.5)])
    axes.set_axis_off()
    scale_bar(axes, whole)
    axes = near.draw(figure, surface, [(borders, "#20242f", 1.0), *passed])
    axes.set_title("the occipital pole from behind")
    for name, place in names.items():
        write(axes, *place, name, va="center", weight="bold", parse_math=False)
    ring = Circle(
        near.place(surface.points[spot]), max(CELLS_WIDTH / 2, near.width / 50)
    )
    ring.set(fill=False, color=INK, linewidth=1.2)
    axes.add_patch(ring)
    scale_bar(axes, near)
    draw_cells(figure, surface, spot)
    if widest_sight:
        draw_sight(figure, frame, surface, widest_sight)

    minutes, seconds = divmod(round(frame.time), 60)
    figure.text(0.02, 0.925, "Spreading depression on a human cortex", size=20)
    caption = f"{minutes}:{seconds:02d} min after a stimulus at the left occipital pole"
    figure.text(0.02, 0.875, caption, size=13, color=FAINT)
    bars = [(0.05, potassium, "extracellular K⁺ (mM)"), (0.435, arrival, "arrival (s)")]
    for left, scale, label in bars:
        axes = figure.add_axes((left, 0.078, 0.3, 0.018))
        bar = figure.colorbar(scale, axes, orientation="horizontal", label=label)
        bar.outline.set_visible(False)
    bar.set_ticks([0, *beats])
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


widest_sight = None
if has_sight and "V1" in first.region_cells:
    widest_sight = 1.15 * v1_in_the_visual_field(result.frame(), last)[1]

inks = ["text.color", "axes.labelcolor", "xtick.color"]
with context({"font.size": 11, "axes.titlesize": 11} | dict.fromkeys(inks, INK)):
    spot = spot_on_the_front(last, None)
    draw(result.frame(), last, spot, 130).save(options.folder.with_suffix(".png"))
    print(options.folder.with_suffix(".png"), flush=True)

    film, place = [], last.points[spot]
    stride = -(-len(result.times) // max(options.frames, 1))
    for frame in map(result.frame, result.times[::-stride]):
        surface = painted(frame)
        spot = spot_on_the_front(surface, place)
        place = surface.points[spot]
        film.insert(0, draw(frame, surface, spot, 70))
pauses = [150] * (len(film) - 1) + [1500]  # ms
palette = film[-1].quantize()
film = [picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in film]
gif = options.folder.with_suffix(".gif")
film[0].save(gif, save_all=True, append_images=film[1:], duration=pauses, loop=0)
print(gif)
