// Three beds round a borehole, in metres: sand over silt over gravel. The well's screen spans the top half of the gravel.
// The rings grow away from the well, and the layers thin toward the ends of the screen.
well = 0.15;
edge = 60;

Point(1) = {0, 0, 0};
For i In {0 : 3}
  Point(10 + i) = {well * Cos(i * Pi / 2), well * Sin(i * Pi / 2), 0};
  Point(20 + i) = {edge * Cos(i * Pi / 2), edge * Sin(i * Pi / 2), 0};
  Line(30 + i) = {10 + i, 20 + i};
EndFor
For i In {0 : 3}
  next = (i + 1) % 4;
  Circle(10 + i) = {10 + i, 1, 10 + next};
  Circle(20 + i) = {20 + i, 1, 20 + next};
  Curve Loop(1 + i) = {30 + i, 20 + i, -(30 + next), -(10 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{10 : 13, 20 : 23} = 6;
Transfinite Curve{30 : 33} = 25 Using Progression (edge / well)^(1 / 24);
Transfinite Surface{1 : 4};
Recombine Surface{1 : 4};

// Extrude gives the top, the volume, and then a side for each curve of the loop.
For i In {1 : 4}
  below[] = Extrude {0, 0, 6} { Surface{i}; Layers{{2, 2, 2}, {0.65, 0.92, 1}}; Recombine; };
  screened[] = Extrude {0, 0, 6} { Surface{below[0]}; Layers{{2, 2, 2}, {0.08, 0.35, 1}}; Recombine; };
  silt[] = Extrude {0, 0, 3} { Surface{screened[0]}; Layers{{1, 1, 1, 1, 1}, {0.02, 0.08, 0.25, 0.55, 1}}; Recombine; };
  sand[] = Extrude {0, 0, 9} { Surface{silt[0]}; Layers{3}; Recombine; };
  gravels[] += {below[1], screened[1]};
  silts[] += silt[1];
  sands[] += sand[1];
  screen[] += screened[5];
  rim[] += {below[3], screened[3], silt[3], sand[3]};
EndFor

Physical Volume("gravel", 1) = gravels[];
Physical Volume("silt", 2) = silts[];
Physical Volume("sand", 3) = sands[];
Physical Surface("screen", 4) = screen[];
Physical Surface("rim", 5) = rim[];
